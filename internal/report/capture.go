package report

import (
	"fmt"

	"github.com/vns-router/vns/internal/api"
)

// Captured sums up a capture, given its last answer.
func Captured(last *api.CaptureResponse) string {
	text := fmt.Sprintf("Captured %s, and dropped %.0f", count(int(last.Packets), "packet"), last.Dropped)
	if last.Dropped > 0 {
		text += " that came too fast; take less with --snaplen, --site or --neighbour"
	}
	return text + "."
}
