package api

import (
	"context"
	"io"
	"net"
	"path/filepath"
	"time"

	"google.golang.org/protobuf/proto"
)

// ReportSocket is in a router's directory. It answers each connection with a ReportResponse.
const ReportSocket = "report.sock"

// LocalReport asks the router on this machine, which needs no controller.
func LocalReport(ctx context.Context, routerDir string) (*ReportResponse, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "unix", filepath.Join(routerDir, ReportSocket))
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(10 * time.Second))
	data, err := io.ReadAll(conn)
	if err != nil {
		return nil, err
	}
	r := new(ReportResponse)
	return r, proto.Unmarshal(data, r)
}
