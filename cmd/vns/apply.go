package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"connectrpc.com/connect"
	"github.com/spf13/cobra"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/lab"
	"github.com/vns-router/vns/internal/report"
	"github.com/vns-router/vns/internal/rpc"
)

func applyCommand() *cobra.Command {
	var o change
	var rebalance bool
	cmd := o.addFlags(&cobra.Command{
		Use:   "apply FILE",
		Short: "Make the network match a file",
		Long: `Adds, changes and removes whatever differs from the file, on all routers or none,
and waits for the network to converge. If the file has a mistake, or a router
that the change touches refuses it or is offline, nothing changes. On a terminal
it asks first.`,
		Example:           "  vns apply network.yaml\n  vns apply --confirm 60s network.yaml",
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: completeNetworkFile,
		RunE: func(cmd *cobra.Command, args []string) error {
			file, err := readNetworkFile(args[0])
			if err != nil {
				return err
			}
			return file.withErrors(o.make(cmd, file.request(rebalance)))
		},
	})
	addRebalanceFlag(cmd, &rebalance)
	return cmd
}

func rollbackCommand() *cobra.Command {
	var o change
	return o.addFlags(&cobra.Command{
		Use:   "rollback [REVISION]",
		Short: "Go back to an earlier revision",
		Long: `Applies an earlier revision as the next one, with the VPN-IDs, addresses and paths
that it had. The default is the one before, so a second rollback undoes the first.`,
		Example:           "  vns rollback\n  vns rollback 12",
		Args:              revisionArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, args []string) error {
			return o.make(cmd, &api.PlanRequest{Rollback: new(revisionIn(args))})
		},
	})
}

func confirmCommand() *cobra.Command {
	return query[*api.ConfirmResponse]{
		ask: func(ctx context.Context, c *api.Client, _ []string) (*api.ConfirmResponse, error) {
			return c.Confirm(ctx, &api.ConfirmRequest{})
		},
		text: report.Confirmed,
	}.command(&cobra.Command{
		Use:   "confirm",
		Short: "Keep a revision that was applied with --confirm",
		Long: `Keeps the running revision. It is refused while a router that the revision changed
does not answer, since that router is going back by its own clock.`,
		Example:           "  vns apply --confirm 60s network.yaml\n  vns confirm",
		Args:              cobra.NoArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
	})
}

// A change is an apply or a rollback.
type change struct {
	target
	how           api.Conditions
	ifRevision    uint32
	yes, asJSON   bool
	wait, confirm time.Duration
}

func (o *change) addFlags(cmd *cobra.Command) *cobra.Command {
	flags := cmd.Flags()
	flags.BoolVarP(&o.yes, "yes", "y", false, "don't ask first")
	flags.BoolVar(&o.how.AllowOffline, "allow-offline", false, "let routers that are offline catch up when they return")
	flags.DurationVar(&o.confirm, "confirm", 0, "roll back unless \"vns confirm\" comes within this time")
	flags.Uint32Var(&o.ifRevision, "if-revision", 0, "refuse unless this `REVISION` still runs")
	flags.DurationVar(&o.wait, "wait", 5*time.Minute, "how long to wait for the network to converge; 0 not at all")
	addJSONFlag(cmd, &o.asJSON)
	o.target.addFlags(cmd)
	return cmd
}

func (o *change) make(cmd *cobra.Command, what *api.PlanRequest) (err error) {
	if cmd.Flags().Changed("if-revision") {
		o.how.IfRevision = &o.ifRevision
	}
	if cmd.Flags().Changed("confirm") {
		if o.how.ConfirmSeconds, err = seconds("--confirm", o.confirm, 24*time.Hour); err != nil {
			return err
		}
	}
	ctx := cmd.Context()
	return o.call(ctx, func(c *api.Client) error {
		if !o.yes && isTerminal(os.Stdin) && isTerminal(os.Stderr) {
			if err := o.ask(ctx, c, what); err != nil {
				return err
			}
		}
		applied, err := o.send(ctx, c, what)
		if err != nil {
			return err
		}
		if err := show(applied, o.asJSON, report.Applied); err != nil || o.wait <= 0 {
			return err
		}
		return o.settle(ctx, c, applied.Revision)
	})
}

// ask shows the plan, and ties the change to the revision that it was made against.
func (o *change) ask(ctx context.Context, c *api.Client, what *api.PlanRequest) error {
	plan, err := c.Plan(ctx, what)
	if err != nil {
		return err
	}
	if o.how.IfRevision == nil {
		o.how.IfRevision = &plan.Revision
	}
	if len(plan.Changes) == 0 {
		return nil
	}
	if err := report.Plan(os.Stderr, plan); err != nil {
		return err
	}
	answer, err := prompt(ctx, "\nApply this? [y/N] ")
	if err == nil && !slices.Contains([]string{"y", "yes"}, strings.ToLower(answer)) {
		return errors.New("nothing was changed")
	}
	return err
}

func (o *change) send(ctx context.Context, c *api.Client, what *api.PlanRequest) (applied *api.ApplyResponse, err error) {
	// This shows that the controller is there, so any failure below leaves the outcome open.
	if _, err := c.WhoAmI(ctx, &api.WhoAmIRequest{}); err != nil {
		return nil, err
	}
	if what.Rollback != nil {
		applied, err = c.Rollback(ctx, &api.RollbackRequest{Revision: *what.Rollback, Conditions: &o.how})
	} else {
		applied, err = c.Apply(ctx, &api.ApplyRequest{FileName: what.FileName, Source: what.Source, Bundles: what.Bundles, Rebalance: what.Rebalance, Conditions: &o.how})
	}
	if err != nil && (!rpc.Refused(err) || connect.CodeOf(err) == connect.CodeCanceled) {
		return nil, fmt.Errorf("the controller's answer was lost (%s); all routers get the change or none, and `vns history` tells which", rpc.Reason(err))
	}
	return applied, err
}

// settle leaves at least half of the time to confirm.
func (o *change) settle(ctx context.Context, c *api.Client, revision uint32) (err error) {
	hurried := o.confirm > 0 && o.confirm/2 < o.wait
	if hurried {
		o.wait = o.confirm / 2
	}
	ctx, cancel := context.WithTimeout(ctx, o.wait)
	defer cancel()
	if o.labHome != "" {
		err = lab.Sync(ctx, o.labHome, uint64(revision))
	}
	var status *api.StatusResponse
	if err == nil {
		status, err = c.Await(ctx, func(what string) { fmt.Fprintf(os.Stderr, "Waiting for %s\n", what) })
	}
	switch {
	case err == nil:
		for _, note := range status.Notes() {
			fmt.Fprintln(os.Stderr, "Note:", note)
		}
	case hurried && errors.Is(ctx.Err(), context.DeadlineExceeded):
		fmt.Fprintln(os.Stderr, "Note: it has not converged yet; see `vns status` before you confirm")
	default:
		return fmt.Errorf("revision %d is applied, but has not converged: %s", revision, rpc.Reason(err))
	}
	return nil
}

// seconds rounds a flag's value up.
func seconds(flag string, d, most time.Duration) (uint32, error) {
	if d < time.Second || d > most {
		return 0, usageError{fmt.Errorf("%s is %v; give from 1s to %.0fh", flag, d, most.Hours())}
	}
	return uint32((d + time.Second - 1) / time.Second), nil
}
