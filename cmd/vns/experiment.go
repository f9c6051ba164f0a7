package main

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"
	"golang.org/x/text/unicode/norm"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/experiment"
	"github.com/vns-router/vns/internal/experiment/runner"
	"github.com/vns-router/vns/internal/home"
	"github.com/vns-router/vns/internal/lab"
)

func experimentCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "experiment",
		Short:   "Play a timeline of traffic and failures, and judge what happens",
		Long:    "An experiment file names a network, traffic between its sites, events, and what to expect.",
		Example: "  vns example --into examples\n  vns experiment run examples/abilene/experiment.yaml",
	}
	cmd.AddCommand(experimentRunCommand(), experimentCheckCommand())
	return cmd
}

func experimentCheckCommand() *cobra.Command {
	return &cobra.Command{
		Use:               "check FILE",
		Short:             "Check an experiment file, and run nothing",
		Long:              "Checks an experiment file and the network files that it names, and lists its events.\nIt needs no lab and no controller.",
		Example:           "  vns experiment check experiment.yaml",
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: completeNetworkFile,
		RunE: func(cmd *cobra.Command, args []string) error {
			e, err := readExperiment(args[0], experiment.Options{})
			if err != nil {
				return err
			}
			return e.WriteOutline(cmd.OutOrStdout())
		},
	}
}

// An experimentRun is the flags of `vns experiment run`.
type experimentRun struct {
	target
	resultWriter
	live string
}

func experimentRunCommand() *cobra.Command {
	var o experimentRun
	cmd := &cobra.Command{
		Use:   "run FILE",
		Short: "Run an experiment in a lab, or on one VPN of a live network",
		Long: `Runs an experiment, and writes results.json, samples.csv and report.html. It exits 1
if an expectation is missed.

It uses the running lab, or else brings one up and takes it down. With --live it
runs on one VPN of your controller's network, and touches no other VPN and no
physical link. Whatever it changes, it puts back, also after Ctrl-C.`,
		Example:           "  vns experiment run experiment.yaml\n  vns experiment run --live research --out monday experiment.yaml",
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: completeNetworkFile,
		RunE: func(cmd *cobra.Command, args []string) error {
			// A terminal or a pipe that closes must not keep the network from being put back.
			ctx, stop := signal.NotifyContext(cmd.Context(), syscall.SIGHUP)
			defer stop()
			signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
			cmd.SetContext(ctx)

			switch flags := cmd.Flags(); {
			case o.live != "":
				return o.call(ctx, func(c *api.Client) error {
					return o.onRunning(cmd, args[0], runner.Stage{Client: c, LabHome: o.labHome, Live: norm.NFC.String(o.live)})
				})
			case flags.Changed("live") || flags.Changed("controller"):
				return usageError{errors.New("a live run needs its VPN; name it with --live")}
			}
			return o.inLab(cmd, args[0])
		},
	}
	cmd.Flags().StringVar(&o.live, "live", "", "run on this `VPN` of the live network, and not in a lab")
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc("live", func(cmd *cobra.Command, _ []string, text string) ([]string, cobra.ShellCompDirective) {
		return o.completeNames()(cmd, nil, text)
	}))
	o.target.addFlags(cmd)
	o.resultWriter.addFlags(cmd, "-results")
	return cmd
}

// inLab never goes by the user's token, which may be for a live network.
func (o *experimentRun) inLab(cmd *cobra.Command, path string) (err error) {
	ctx, stage := cmd.Context(), runner.Stage{}
	if stage.LabHome, err = home.Dir(); err != nil {
		return err
	}
	var e *experiment.Experiment
	token, err := lab.Admin(ctx, stage.LabHome)
	if errors.Is(err, lab.ErrNotRunning) {
		if e, err = readExperiment(path, experiment.Options{}); err != nil {
			return err
		}
		if err := o.prepare(path); err != nil {
			return err
		}
		config := lab.Config{Home: stage.LabHome, FileName: e.Start.Name, Source: e.Start.Source, Bundles: e.Start.Bundles, Kernel: os.Getenv("VNS_KERNEL"), Progress: cmd.ErrOrStderr()}
		if _, err := lab.Up(ctx, config); err != nil {
			return err
		}
		defer func() {
			if _, failed := lab.Down(context.WithoutCancel(ctx), stage.LabHome); failed != nil {
				err = failed
			}
		}()
		token, err = lab.Admin(ctx, stage.LabHome)
	}
	if err != nil {
		return err
	}
	stage.Client = api.NewClient(*token, lab.Dial(stage.LabHome))
	defer stage.Client.Close()
	if e == nil {
		return o.onRunning(cmd, path, stage)
	}
	stage.Revision, stage.Keep = 1, true
	return o.play(cmd, e, stage)
}

func (o *experimentRun) onRunning(cmd *cobra.Command, path string, stage runner.Stage) error {
	opts, err := stage.Survey(cmd.Context())
	if err != nil {
		return err
	}
	e, err := readExperiment(path, opts)
	if err != nil {
		return err
	}
	if err := o.prepare(path); err != nil {
		return err
	}
	return o.play(cmd, e, stage)
}

func (o *experimentRun) play(cmd *cobra.Command, e *experiment.Experiment, stage runner.Stage) error {
	stage.Progress = cmd.ErrOrStderr()
	result, err := runner.Run(cmd.Context(), e, stage)
	if err != nil && cmd.Context().Err() != nil {
		return errors.New("interrupted before the start; nothing was changed")
	} else if err != nil {
		return err
	}
	return o.finish(cmd, result)
}
