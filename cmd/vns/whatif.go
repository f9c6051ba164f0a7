package main

import (
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/vns-router/vns/internal/report"
	"github.com/vns-router/vns/internal/whatif"
	"github.com/vns-router/vns/vpn"
)

type whatifFlags struct {
	fail, vpns, between []string
	all, quick, asJSON  bool
}

func whatifCommand() *cobra.Command {
	var f whatifFlags
	cmd := &cobra.Command{
		Use:   "whatif FILE",
		Short: "Show what each failure would break, or how much more fits",
		Long: `Fails each link and each router in turn, and shows which sites are cut off and
which guarantees break, worst first. With --between, it shows how large a new
virtual link could be. It starts from an empty network, and needs no root,
controller or network.`,
		Example: `  vns whatif network.yaml
  vns whatif network.yaml --vpn bank
  vns whatif network.yaml --fail west,core --fail south
  vns whatif network.yaml --between west,east`,
		Args: func(cmd *cobra.Command, args []string) error {
			if !cmd.Flags().Changed("between") {
				if f.quick {
					return errors.New("--quick goes with --between")
				}
				return cobra.ExactArgs(1)(cmd, args)
			}
			if len(args) == 0 || len(f.between) == 0 || len(f.between)+len(args) > 3 {
				return errors.New("give one file, and two routers, as in --between west,east")
			}
			if f.fail != nil || f.vpns != nil || f.all {
				return errors.New("--between asks about the whole network with nothing down; leave out --fail, --vpn and --all")
			}
			return nil
		},
		ValidArgsFunction: completeNetworkFile,
		RunE: func(_ *cobra.Command, args []string) error {
			if len(args) == 2 { // the B of --between A B, on either side of the file
				if !isFile(args[0]) && isFile(args[1]) {
					args[0], args[1] = args[1], args[0]
				}
				f.between = append(f.between, args[1])
			}
			file, err := readNetworkFile(args[0])
			if err != nil {
				return err
			}
			n, err := file.compile()
			if err != nil {
				return err
			}
			if f.between != nil {
				return f.showRoom(file, n)
			}
			return f.showOutcomes(n)
		},
	}
	cmd.Flags().StringArrayVar(&f.fail, "fail", nil, "fail only `WHAT`: a router, a link's name, or A,B for the links between two routers; repeat it for several at once")
	cmd.Flags().StringSliceVar(&f.vpns, "vpn", nil, "tell only of the VPN `NAME`; may be repeated")
	cmd.Flags().StringSliceVar(&f.between, "between", nil, "show how much more fits between routers `A,B`, or within one")
	cmd.Flags().BoolVar(&f.quick, "quick", false, "with --between, look for no room that moving other virtual links would make")
	cmd.Flags().BoolVar(&f.all, "all", false, "shorten no list")
	addJSONFlag(cmd, &f.asJSON)
	return cmd
}

func isFile(path string) bool {
	info, err := os.Stat(path)
	return path == "-" || err == nil && !info.IsDir()
}

func (f whatifFlags) showOutcomes(n *vpn.Network) (err error) {
	for i, name := range f.vpns {
		if f.vpns[i], err = whatif.VPN(n, name); err != nil {
			return fmt.Errorf("--vpn: %w", err)
		}
	}
	failures := whatif.Singles(n)
	if f.fail != nil {
		together, err := whatif.Parse(n, f.fail)
		if err != nil {
			return fmt.Errorf("--fail: %w", err)
		}
		failures = []whatif.Failure{together}
	}
	outcomes := whatif.Try(n, failures, f.vpns...)
	if f.asJSON {
		return report.OutcomesJSON(os.Stdout, outcomes)
	}
	return report.Outcomes(os.Stdout, outcomes, f.all)
}

func (f whatifFlags) showRoom(file networkFile, n *vpn.Network) (err error) {
	for i, name := range f.between {
		if f.between[i], err = whatif.Router(n, name); err != nil {
			return fmt.Errorf("--between: %w", err)
		}
	}
	if !f.quick {
		defer time.AfterFunc(3*time.Second, func() {
			fmt.Fprintln(os.Stderr, "Searching for room that moving other virtual links would make; --quick skips that.")
		}).Stop()
	}
	room, err := vpn.FindRoom(file.name, file.source, file.options(), f.between[0], f.between[len(f.between)-1], f.quick)
	if err != nil {
		return err
	}
	return report.Room(os.Stdout, room, f.quick, f.asJSON)
}
