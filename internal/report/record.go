package report

import (
	"cmp"
	"fmt"
	"io"

	"github.com/vns-router/vns/internal/api"
)

// History prints every revision, oldest first.
func History(w io.Writer, history *api.HistoryResponse) error {
	var rows [][]string
	for i, r := range history.Revisions {
		what := r.Summary
		if r.Rollback != 0 {
			what = fmt.Sprintf("back to %d: %s", r.Rollback, what)
		}
		if r.ConfirmBy != "" && i == len(history.Revisions)-1 {
			what += " (to be confirmed by " + r.ConfirmBy + ")"
		} else if r.ConfirmBy != "" {
			what += " (never confirmed)"
		}
		rows = append(rows, []string{fmt.Sprint(r.Number), r.Time, cmp.Or(r.User, "(timer)"), what})
	}
	return list(w, "REVISION|TIME|BY|CHANGE", rows, "There is no revision yet. Make one with `vns apply FILE`.")
}

// Audit prints the audit log, oldest first.
func Audit(w io.Writer, log *api.AuditResponse) error {
	var rows [][]string
	for _, e := range log.Entries {
		rows = append(rows, []string{e.Time, e.Who, orDash(e.From), e.Action, e.What})
	}
	return list(w, "TIME|WHO|FROM|ACTION|WHAT", rows, "Nothing has been changed yet.")
}

// Users prints who may call the controller.
func Users(w io.Writer, users *api.ListUsersResponse) error {
	var rows [][]string
	for _, u := range users.Users {
		rows = append(rows, []string{u.Name, u.Role, orDash(u.Vpn), u.Added})
	}
	return list(w, "USER|ROLE|VPN|ADDED", rows, "There are no users.")
}

func list(w io.Writer, header string, rows [][]string, ifEmpty string) error {
	var p page
	if p.table(header, rows); len(rows) == 0 {
		p.lines(ifEmpty)
	}
	return p.print(w)
}
