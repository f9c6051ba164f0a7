package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/lab"
	"github.com/vns-router/vns/internal/report"
	"github.com/vns-router/vns/internal/rpc"
)

type applyOptions struct {
	target
	request     api.ApplyRequest
	yes, asJSON bool
	wait        time.Duration
}

func applyCommand() *cobra.Command {
	var o applyOptions
	cmd := &cobra.Command{
		Use:   "apply FILE",
		Short: "Make the network match a file",
		Long: `Adds, changes and removes whatever differs from the file, and waits for the
network to converge. If the file has a mistake, or a router that the change
touches refuses it or is offline, nothing changes. On a terminal it asks first.`,
		Example:           "  vns apply network.yaml",
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: completeNetworkFile,
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			o.request.FileName = args[0]
			if o.request.Source, err = readNetworkFile(args[0]); err != nil {
				return err
			}
			err = o.call(cmd.Context(), func(c *api.Client) error { return o.apply(cmd.Context(), c) })
			return withFileErrors(err, args[0], o.request.Source)
		},
	}
	cmd.Flags().BoolVarP(&o.yes, "yes", "y", false, "don't ask first")
	cmd.Flags().BoolVar(&o.request.AllowOffline, "allow-offline", false, "let routers that are offline catch up when they return")
	cmd.Flags().DurationVar(&o.wait, "wait", 5*time.Minute, "how long to wait for the network to converge; 0 not at all")
	addJSONFlag(cmd, &o.asJSON)
	o.addFlags(cmd)
	return cmd
}

func (o *applyOptions) apply(ctx context.Context, c *api.Client) error {
	if !o.yes && term.IsTerminal(int(os.Stdin.Fd())) && term.IsTerminal(int(os.Stderr.Fd())) {
		if err := o.confirm(ctx, c); err != nil {
			return err
		}
	}
	applied, err := c.Apply(ctx, &o.request)
	if err != nil {
		return err
	}
	if err := show(applied, o.asJSON, report.Applied); err != nil || o.wait <= 0 {
		return err
	}
	if err := o.settle(ctx, c, applied.Revision); err != nil {
		return fmt.Errorf("revision %d is applied, but has not converged: %s", applied.Revision, rpc.Reason(err))
	}
	return nil
}

// confirm shows the plan, and ties the apply to the revision that it was made against.
func (o *applyOptions) confirm(ctx context.Context, c *api.Client) error {
	plan, err := c.Plan(ctx, &api.PlanRequest{FileName: o.request.FileName, Source: o.request.Source})
	if err != nil {
		return err
	}
	if o.request.IfRevision = &plan.Revision; len(plan.Changes) == 0 {
		return nil
	}
	if err := report.Plan(os.Stderr, plan); err != nil {
		return err
	}
	fmt.Fprint(os.Stderr, "\nApply this? [y/N] ")
	typed := make(chan string, 1)
	go func() {
		line, _ := bufio.NewReader(os.Stdin).ReadString('\n')
		typed <- strings.ToLower(strings.TrimSpace(line))
	}()
	select {
	case answer := <-typed:
		if slices.Contains([]string{"y", "yes"}, answer) {
			return nil
		}
	case <-ctx.Done():
		fmt.Fprintln(os.Stderr)
	}
	return errors.New("nothing was changed")
}

func (o *applyOptions) settle(ctx context.Context, c *api.Client, revision uint32) error {
	ctx, cancel := context.WithTimeout(ctx, o.wait)
	defer cancel()
	if o.labHome != "" {
		if err := lab.Sync(ctx, o.labHome, uint64(revision)); err != nil {
			return err
		}
	}
	status, err := c.Await(ctx, func(what string) { fmt.Fprintf(os.Stderr, "Waiting for %s\n", what) })
	if err != nil {
		return err
	}
	for _, note := range status.Notes() {
		fmt.Fprintln(os.Stderr, "Note:", note)
	}
	return nil
}
