package main

import (
	"cmp"
	"errors"

	"github.com/spf13/cobra"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/report"
	"github.com/vns-router/vns/internal/version"
)

func versionCommand() *cobra.Command {
	var t target
	var asJSON, local bool
	cmd := &cobra.Command{
		Use:     "version",
		Short:   "Show the version of this program, the controller and each router",
		Example: "  vns version\n  vns version --local",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			all := new(api.VersionsResponse)
			if !local {
				err = t.call(cmd.Context(), func(c *api.Client) error {
					answer, err := c.Versions(cmd.Context(), &api.VersionsRequest{})
					all = cmp.Or(answer, all)
					return err
				})
			}
			if all.Client = version.This(); errors.Is(err, errNoController) {
				err = nil
			}
			return errors.Join(show(all, asJSON, report.Versions), err)
		},
	}
	t.addFlags(cmd)
	addJSONFlag(cmd, &asJSON)
	cmd.Flags().BoolVar(&local, "local", false, "show only this program's")
	return cmd
}
