package router

import (
	"context"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/appliance"
	"github.com/vns-router/vns/internal/version"
	"github.com/vns-router/vns/router/internal/wake"
)

// Version implements [api.InspectorHandler].
func (inspector) Version(context.Context, *api.VersionsRequest) (*api.Machine, error) {
	boot, err := os.ReadFile("/proc/sys/kernel/random/boot_id")
	m := &api.Machine{Version: version.This(), Boot: strings.TrimSpace(string(boot))}
	m.Slot, m.OnTrial = appliance.Slot()
	return m, err
}

// Upgrade implements [api.InspectorHandler].
func (inspector) Upgrade(ctx context.Context, stream *connect.ClientStream[api.UpgradeRequest]) (*api.UpgradeResponse, error) {
	slot, err := appliance.Upgrade(ctx, &api.UpgradeReader{Stream: stream})
	if err != nil {
		return nil, connect.NewError(connect.CodeFailedPrecondition, err)
	}
	slog.Info("rebooting into an upgrade", "slot", slot)
	time.AfterFunc(3*time.Second, func() { // once the answer has reached the user, through a controller that may be here
		if err := appliance.Reboot(context.Background()); err != nil {
			slog.Error("rebooting", "err", err)
		}
	})
	return &api.UpgradeResponse{Slot: slot}, nil
}

// reportLocally serves [api.LocalReport] until ctx ends.
func (d inspector) reportLocally(ctx context.Context, dir string) {
	path := filepath.Join(dir, api.ReportSocket)
	_ = os.Remove(path) // an earlier daemon's
	l, err := net.Listen("unix", path)
	if err != nil {
		slog.Warn("`vns support` will lack this router's report", "err", err)
		return
	}
	defer context.AfterFunc(ctx, func() { _ = l.Close() })()
	for ctx.Err() == nil {
		conn, err := l.Accept()
		if err != nil {
			wake.Sleep(ctx, time.Second)
			continue
		}
		report, _ := d.Report(ctx, nil)  // it never fails
		data, _ := proto.Marshal(report) // nor does this
		_ = conn.SetDeadline(time.Now().Add(time.Second))
		_, _ = conn.Write(data)
		_ = conn.Close()
	}
}
