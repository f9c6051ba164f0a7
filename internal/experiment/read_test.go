package experiment

import (
	"os"
	"testing"
)

func TestTheExample(t *testing.T) {
	const path = "../../examples/abilene/experiment.yaml"
	open := func(path string) (File, error) {
		source, err := os.ReadFile(path)
		return File{Name: path, Source: source}, err
	}
	f, _ := open(path)
	e, err := Read(path, f.Source, Options{Open: open})
	if err != nil {
		t.Fatal(err)
	}
	if len(e.Flows) != 4 || len(e.Events) != 2 || len(e.Events[0].Cables) != 1 || len(e.Expectations) != 16 {
		t.Errorf("got %d flows, %d expectations and %+v", len(e.Flows), len(e.Expectations), e.Events)
	}
}
