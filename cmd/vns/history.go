package main

import (
	"context"
	"fmt"
	"io"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/report"
)

func historyCommand() *cobra.Command {
	return query[*api.HistoryResponse]{
		ask: func(ctx context.Context, c *api.Client, _ []string) (*api.HistoryResponse, error) {
			return c.History(ctx, &api.HistoryRequest{})
		},
		text: report.History,
	}.command(&cobra.Command{
		Use:               "history",
		Short:             "List the revisions",
		Example:           "  vns history",
		Args:              cobra.NoArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
	})
}

func showCommand() *cobra.Command {
	return query[*api.ShowResponse]{
		ask: func(ctx context.Context, c *api.Client, args []string) (*api.ShowResponse, error) {
			return c.Show(ctx, &api.ShowRequest{Revision: revisionIn(args)})
		},
		text: func(w io.Writer, shown *api.ShowResponse) error {
			_, err := w.Write(shown.Source)
			return err
		},
	}.command(&cobra.Command{
		Use:               "show [REVISION]",
		Short:             "Print a revision's file as it was written",
		Long:              "Prints a revision's file, byte for byte. The default is the one that runs.",
		Example:           "  vns show >network.yaml\n  diff <(vns show 11) <(vns show 12)",
		Args:              revisionArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
	})
}

func auditCommand() *cobra.Command {
	var request api.AuditRequest
	cmd := query[*api.AuditResponse]{
		ask: func(ctx context.Context, c *api.Client, _ []string) (*api.AuditResponse, error) {
			return c.Audit(ctx, &request)
		},
		text: report.Audit,
	}.command(&cobra.Command{
		Use:               "audit",
		Short:             "Show who changed what, and when",
		Example:           "  vns audit --limit 20",
		Args:              cobra.NoArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
	})
	cmd.Flags().Uint32Var(&request.Limit, "limit", 0, "show only the last `N` entries")
	return cmd
}

func revisionArgs(cmd *cobra.Command, args []string) error {
	if len(args) == 1 && revisionIn(args) == 0 {
		return fmt.Errorf("%q is no revision; give a number that `vns history` shows", args[0])
	}
	return cobra.MaximumNArgs(1)(cmd, args)
}

// revisionIn returns 0 if there is none.
func revisionIn(args []string) uint32 {
	if len(args) > 0 {
		if n, err := strconv.ParseUint(args[0], 10, 32); err == nil {
			return uint32(n)
		}
	}
	return 0
}
