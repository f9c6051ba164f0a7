//go:build kernel

package sandbox

import (
	"bytes"
	"os"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/vns-router/vns/internal/bundle"
	"github.com/vns-router/vns/internal/kerneltest"
)

func TestMain(m *testing.M) { kerneltest.Main(m) }

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func start(t *testing.T, s *Spec, template string) (Box, *Process, error) {
	b := must(YardHere()).Box(t.Name())
	s.User = 70000
	if err := b.Make(s.User); err != nil {
		t.Fatal(err)
	}
	if err := b.Limit(Limits{100, 48 << 20, 16}); err != nil {
		t.Fatal(err)
	}
	go func() { _ = b.KeepLog(t.Context()) }()
	archive := must(bundle.PackFS(fstest.MapFS{"x.tmpl": {Data: []byte(template)}}))
	p, err := b.Start(t.Context(), s, bytes.NewReader(archive), func(*Process) error { return nil })
	t.Cleanup(func() {
		if p.Close(); b.yard.Clear() != nil || b.cgroup().read("cgroup.procs") != "" {
			t.Error("the box stays")
		}
	})
	return b, p, err
}

func TestRealtimeIsAShortSlice(t *testing.T) {
	for _, realtime := range []bool{true, false} {
		b, _, err := start(t, &Spec{Realtime: realtime, Command: []string{"sh", "-c", "awk '/^(se.slice|policy)/ {printf \"%s \", $3}' /proc/self/sched; echo end; sleep 99"}}, "")
		if err != nil {
			t.Fatal(err)
		}
		var log []byte
		kerneltest.Eventually(t, "its output", func() bool { log, _, _ = b.Log(0); return bytes.HasSuffix(log, []byte("end\n")) })
		if words := strings.Fields(string(log)); strings.Contains(string(log), "100000 ") != realtime || !strings.Contains(" "+strings.Join(words, " "), " 0 ") {
			t.Errorf("with realtime %v, its slice and policy are %s", realtime, log)
		}
		_ = os.Remove(b.file(logFile))
	}
}

func TestTemplateCanNeitherSpinNorGrow(t *testing.T) {
	_, _, err := start(t, &Spec{Command: []string{"true"}}, "{{range 9999999999999}}{{end}}")
	if err == nil || !strings.Contains(err.Error(), "look for a loop") {
		t.Errorf("a template that spins gives %v", err)
	}
	_, p, err := start(t, &Spec{Command: []string{"true"}}, `{{$s := "x"}}{{range 40}}{{$s = print $s $s}}{{end}}`)
	if err != nil || p.Why().Error() != "it ran out of memory" {
		t.Errorf("one that grows gives %v, and %v", err, p.Why())
	}
}

func TestOnlyANotedSandboxIsAdopted(t *testing.T) {
	b, p, err := start(t, &Spec{Command: []string{"sleep", "99"}}, "")
	var note string
	if err != nil || b.Adopt(&note) != nil || p.Note("kept") != nil {
		t.Fatal("it does not start, or is adopted half made:", err)
	}
	adopted := b.Adopt(&note)
	if adopted == nil || note != "kept" || b.Kill() != nil {
		t.Fatalf("adopted %v with %q", adopted, note)
	}
	defer adopted.Close()
	if adopted.Why().Error() != "it has ended" || p.Why().Error() != "it was ended by SIGKILL" || b.Adopt(&note) != nil {
		t.Errorf("after its end: %v, %v", adopted.Why(), p.Why())
	}
}
