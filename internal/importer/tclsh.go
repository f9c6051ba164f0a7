package importer

import (
	"bufio"
	"bytes"
	"context"
	_ "embed"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

//go:embed safe.tcl
var safeTcl string

// tclLimits bound the evaluation of one file.
type tclLimits struct {
	time           time.Duration
	memory, output int // bytes
}

var defaultLimits = tclLimits{10 * time.Second, 512 << 20, 64 << 20}

const maxRecord = 4 << 20

// A record is a call that a file has made. The file could forge one, so none is trusted.
type record struct {
	at   place
	verb string
	args []string
}

// evaluate runs model and then text in tclsh's safe interpreter, and passes on their records.
func (r *report) evaluate(ctx context.Context, limits tclLimits, model string, text []byte, visit func(record) error) error {
	// Tcl's own limit comes first, and gives the line, but holds only between commands.
	limited, cancel := context.WithTimeout(ctx, limits.time+limits.time/10)
	defer cancel()
	output, wait, err := startTclsh(limited, limits, model, text)
	if err != nil {
		return fmt.Errorf("%s: %w", r.file, err)
	}
	budget := &io.LimitedReader{R: output, N: int64(limits.output)}
	lines := bufio.NewScanner(budget)
	lines.Buffer(nil, maxRecord)
	last, ended := place{1, 1}, false
	for err == nil && !ended && lines.Scan() && budget.N > 0 && lines.Err() == nil {
		switch rec := parseRecord(lines.Text(), last); {
		case rec.verb == "end":
			ended = true
		case rec.verb == "error" && len(rec.args) == 3:
			err = r.explainTcl(limits, text, rec)
		default:
			last, err = rec.at, visit(rec)
		}
	}
	late := limited.Err() != nil
	cancel()
	switch complaint := wait(); {
	case err != nil || ended:
		return err
	case ctx.Err() != nil:
		return ctx.Err()
	case budget.N == 0 || lines.Err() != nil:
		return r.errorf(last, "by here the file has made more calls, or longer ones, than VNS takes; does a loop never end?")
	case late:
		return r.errorf(last, "from here on, "+tooSlow, limits.time)
	case strings.Contains(complaint, "alloc"):
		return r.errorf(last, "from here on, "+tooLarge, limits.memory>>20)
	default:
		return r.errorf(last, "from here on, tclsh ended early, and VNS needs Tcl 8.6 or later: %s", tidy(complaint))
	}
}

const (
	tooSlow  = "the file runs for more than %v, the most that VNS waits; does a loop never end?"
	tooLarge = "the file needs more than %d MiB, the most that VNS gives it; does a loop never end?"
)

// startTclsh returns its standard output, and a function that waits for its end and its standard error.
func startTclsh(ctx context.Context, limits tclLimits, model string, text []byte) (output io.Reader, wait func() string, err error) {
	fd, err := unix.MemfdCreate("ns", unix.MFD_CLOEXEC)
	if err != nil {
		return nil, nil, err
	}
	file := os.NewFile(uintptr(fd), "ns")
	defer file.Close()
	if _, err := file.WriteAt(text, 0); err != nil {
		return nil, nil, err
	}
	var complaint bytes.Buffer
	cmd := exec.CommandContext(ctx, "tclsh")
	cmd.Env, cmd.ExtraFiles, cmd.Stderr = []string{"LC_ALL=C.UTF-8", "MALLOC_ARENA_MAX=1"}, []*os.File{file}, &complaint
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	input, errInput := cmd.StdinPipe()
	output, errOutput := cmd.StdoutPipe()
	if err := errors.Join(errInput, errOutput, cmd.Start()); errors.Is(err, exec.ErrNotFound) {
		return nil, nil, errors.New("an NS file is a Tcl program, and tclsh is not installed; on Debian or Ubuntu, run `apt install tcl`")
	} else if err != nil {
		return nil, nil, err
	}
	// tclsh does nothing until it has its script, so the limits are in time.
	memory := uint64(limits.memory)
	err = errors.Join(
		unix.Prlimit(cmd.Process.Pid, unix.RLIMIT_AS, &unix.Rlimit{Cur: memory, Max: memory}, nil),
		unix.Prlimit(cmd.Process.Pid, unix.RLIMIT_CORE, &unix.Rlimit{}, nil))
	if err == nil {
		_, err = fmt.Fprintf(input, "%s\nrun {%s} /dev/fd/3 %d\n", safeTcl, model, limits.time.Milliseconds())
	}
	if err = errors.Join(err, input.Close()); err != nil {
		return nil, nil, fmt.Errorf("starting tclsh: %w", errors.Join(err, cmd.Wait()))
	}
	return output, func() string {
		if err := cmd.Wait(); err != nil {
			complaint.WriteString(err.Error())
		}
		return complaint.String()
	}, nil
}

// parseRecord gives one that has no line of its own the place of the last.
func parseRecord(line string, last place) record {
	var words []string
	for word := range strings.FieldsSeq(line) {
		text, _ := hex.DecodeString(word[1:])
		words = append(words, string(text))
	}
	if len(words) < 2 {
		return record{at: last}
	}
	if n, _ := strconv.Atoi(words[0]); n > 0 {
		last = place{n, 1}
	}
	return record{last, words[1], words[2:]}
}

func (r *report) explainTcl(limits tclLimits, text []byte, rec record) error {
	message, trace, code := rec.args[0], rec.args[1], rec.args[2]
	at := locateTcl(text, trace, rec.at)
	if line, ok := strings.CutPrefix(code, "VNS "); ok {
		at.line, _ = strconv.Atoi(line)
	}
	switch {
	case strings.HasPrefix(code, "TCL LIMIT TIME"):
		return r.errorf(at, tooSlow, limits.time)
	case code == "TCL MEMORY":
		return r.errorf(at, tooLarge, limits.memory>>20)
	case strings.HasPrefix(message, "missing "):
		message += "; is the file cut short?"
	}
	return r.errorf(at, "%s", printable(strings.ReplaceAll(message, "::vns::assign", "set")))
}

var (
	traceLine    = regexp.MustCompile(`\(file "/dev/fd/3" line (\d+)\)`)
	traceCommand = regexp.MustCompile(`(?m)(?:while executing|invoked from within)\n"(.+?)(?:\.\.\.)?"?$`)
	traceProc    = regexp.MustCompile(`\(procedure "([^"]+)" line`)
)

// locateTcl finds the command that failed. Tcl's trace gives only the line of
// the outermost one, but quotes those within it.
func locateTcl(text []byte, trace string, at place) place {
	if m := traceLine.FindStringSubmatch(trace); m != nil {
		at.line, _ = strconv.Atoi(m[1])
	}
	from := 0
	for line := 1; line < at.line && from < len(text); line++ {
		skipped, _, _ := bytes.Cut(text[from:], []byte("\n"))
		from = min(from+len(skipped)+1, len(text))
	}
	for _, m := range traceProc.FindAllStringSubmatch(trace, 3) {
		if i := bytes.Index(text, []byte("proc "+m[1]+" ")); i >= 0 {
			from = i
			break
		}
	}
	for _, m := range traceCommand.FindAllStringSubmatch(trace, 10) {
		if i := bytes.Index(text[from:], []byte(m[1])); i >= 0 {
			return placeAfter(text[:from+i])
		}
	}
	return at
}
