package router

import (
	"context"
	"log/slog"
	"time"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/pki"
	"github.com/vns-router/vns/internal/rpc"
	"github.com/vns-router/vns/router/internal/wake"
)

// renewCertificate gets a new key and certificate once a third of the old one's
// life has passed. The rest is how long the controller can be away.
func (e *enrolment) renewCertificate(ctx context.Context) {
	for {
		made, expires := e.self.Life()
		life := expires.Sub(made)
		if time.Since(made) >= life/3 {
			if err := e.renew(ctx); err != nil && ctx.Err() == nil {
				slog.Warn("can't renew the certificate; will keep trying", "expires", expires, "err", rpc.Reason(err))
			}
		}
		// Looking often also copes with a clock that is set meanwhile.
		if !wake.Sleep(ctx, min(life/20, time.Hour)) {
			return
		}
	}
}

func (e *enrolment) renew(ctx context.Context) error {
	key, err := pki.NewKey()
	if err != nil {
		return err
	}
	conn := e.controllerConn()
	defer conn.Close()
	later, text, err := certify(ctx, key, api.NewEnrolmentClient(conn.Client, conn.URL).Renew)
	if err != nil {
		return err
	}
	e.Credential = text
	if err := e.save(); err != nil {
		return err
	}
	e.self.Renew(later)
	_, expires := later.Life()
	slog.Info("certificate renewed", "expires", expires)
	return nil
}
