package whatif

import (
	"flag"
	"testing"
)

// Every run tries the same cases, unless -rapid.seed says otherwise.
func TestMain(m *testing.M) {
	if flag.Set("rapid.seed", "1") != nil || flag.Set("rapid.nofailfile", "true") != nil {
		panic("rapid's flags have changed")
	}
	m.Run()
}
