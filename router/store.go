package router

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/vns-router/vns/internal/atomicfile"
	"github.com/vns-router/vns/signal"
)

const (
	planFile   = "plan.json"
	planFormat = 1
)

type storedPlan struct {
	Format int `json:"format"`
	signal.Order
}

// readPlan returns the zero Order if there is no file.
func readPlan(path string) (signal.Order, error) {
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return signal.Order{}, nil
	} else if err != nil {
		return signal.Order{}, err
	}
	var stored storedPlan
	err = json.Unmarshal(data, &stored)
	switch {
	case stored.Format > planFormat:
		return signal.Order{}, fmt.Errorf("%s has format %d, and this release reads up to %d; upgrade vns", path, stored.Format, planFormat)
	case err != nil || stored.Format != planFormat || stored.Plan == nil:
		return signal.Order{}, fmt.Errorf("%s is damaged; remove it, and the router will fetch its plan again", path)
	}
	return stored.Order, nil
}

func writePlan(path string, o signal.Order) error {
	data, err := json.Marshal(storedPlan{planFormat, o})
	if err != nil {
		return err
	}
	return atomicfile.Write(path, data)
}
