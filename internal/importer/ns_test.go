package importer

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// twoNodes puts its text on line 2.
func twoNodes(text string) string {
	return "set ns [new Simulator]; set a [$ns node]; set b [$ns node]\n" + text + "\n$ns run\n"
}

func TestNS(t *testing.T) {
	t.Parallel()
	testReadings(t, []reading{
		{"sample", sample(t, "dumbbell.ns"),
			"r-0 r-1 r-2 left right big-lan; r-0 r-1 1.5Mbit 5ms 1%; r-1 r-2 1.5Mbit 10ms 7; r-2 r-0 1.5Mbit 20ms; " +
				"left big-lan 16Mbit 2ms 10%; r-0 big-lan 100Mbit 2ms 10%; right r-2 500kbit 30ms",
			"f:8: warning: dropped what VNS does not import: tb-set-node-os, Agent/UDP, attach-agent, at"},
		{"names for objects", twoNodes(`foreach n {c d} {set $n [$ns node]; append all "$n "}; $ns make-lan $all 100000.0kb 0.0ms`),
			"a b c d lan4; c lan4 100Mbit 0s; d lan4 100Mbit 0s", ""},
		{"one variable", twoNodes(`for {set i 0} {$i < 2} {incr i} {set n [$ns node]; $ns duplex-link $a $n * 1e-3 DropTail}`), "a b n n-2; a n 1ms; a n-2 1ms", ""},
		{"a command's name", twoNodes(`set source [$ns node]; set list [$ns duplex-link $source $a 1Gbps 1ms RED]; $list cost 3`), "a b source; source a 1Gbit 1ms 3", ""},
		{"recursion", twoNodes(`proc tree {up n} {global ns t; if {$n < 4} {set t($n) [$ns node]; $ns duplex-link $up $t($n) 1M 0 RED
			tree $t($n) [expr 2*$n]; tree $t($n) [expr 2*$n+1]}}; tree $a 1`), "a b t-1 t-2 t-3; a t-1 1Mbit 0s; t-1 t-2 1Mbit 0s; t-1 t-3 1Mbit 0s", ""},
		{"queues and agents", twoNodes(`$ns duplex-link $a $b 1Mbps 25ms RED; set q [[$ns link $b $a] queue]; $q set limit_ 20; Agent/TCP set window_ 9
			set p [$a program-agent -command "ls ${GLOBALS::pid}"]; [$ns event-sequence] append "$p run"; tb-set-link-loss $b $a 0.5`),
			"a b; a b 1Mbit 25ms 50%", "queue, limit_, Agent/TCP, program-agent, event-sequence, append"},
		{"simplex", twoNodes("$ns simplex-link $a $b 2Mb 1ms RED; $ns simplex-link $b $a 3Mb 4ms RED"), "a b; a b 2Mbit 4ms", "become one link"},
		{"members", twoNodes(`set l [$ns make-lan [list $a $b] 9Mb 0ms]; tb-set-node-lan-params $a $l 3ms 1Mb 0.1; tb-set-lan-simplex-params $l $b 1ms 2Mb 0 5ms 4Mb 0`),
			"a b l; a l 1Mbit 3ms 10%; b l 2Mbit 5ms", "directions differ"},
		{"bytes", twoNodes("$ns duplex-link $a $b 1MB 1ms RED"), "a b; a b 8Mbit 1ms", `read "1MB" as bytes`},
		{"too late", twoNodes("") + "set c [$ns node]", "a b", "f:4: warning: dropped this"},
		{"text stays text", twoNodes(`puts "x30 x6e6f6465"; set {[exit] "é} [$ns node]`), "a b exit-é", ""},
	})
}

func TestNSRefusals(t *testing.T) {
	t.Parallel()
	made := filepath.Join(t.TempDir(), "made")
	testRefusals(t, map[string]string{
		"set ns [new Simulator]\n$ns node\n":                         `f:2:9: the file ends without "$ns run"`,
		twoNodes("$ns duplex-link $a $b fast 1ms"):                   `f:2:1: "fast" is not a bandwidth`,
		twoNodes("$ns duplex-link $a $b 1Mb soon"):                   `f:2:1: "soon" is not a delay`,
		twoNodes("$ns duplex-link $a $b"):                            "f:2:1: duplex-link needs NODE NODE BANDWIDTH DELAY",
		twoNodes("$ns make-lan {$a $b} 1Mb 0"):                       `f:2:1: make-lan needs a node where it has "$a"`,
		twoNodes("tb-set-link-loss $a $b 0.1"):                       `f:2:1: nothing joins "a" and "b"`,
		twoNodes("foreach i {1} {\n  $ns duplex-link $a $c 1M 0\n}"): `f:3:3: can't read "c": no such variable`,
		twoNodes("proc p {} {\n\n  frob\n}\np"):                      `f:4:3: unknown command "frob"`,
		twoNodes("proc p {} p; p"):                                   "f:2:",
		twoNodes("source other.tcl"):                                 "f:2:1: VNS reads no other file",
		twoNodes("open " + made + " w"):                              `f:2:1: the safe interpreter has no "open"`,
		twoNodes("exec touch " + made):                               `f:2:1: the safe interpreter has no "exec"`,
		twoNodes("file mkdir " + made):                               `f:2:1: the safe interpreter has no "file"`,
		twoNodes("::tcl::file::mkdir " + made):                       "f:2:1: ",
		twoNodes("interp create"):                                    `f:2:1: the safe interpreter has no "interp"`,
	})
	if _, err := os.Stat(made); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("a file reached the disk: %v", err)
	}
}

func TestTclLimits(t *testing.T) {
	t.Parallel()
	short, small, terse := defaultLimits, defaultLimits, defaultLimits
	short.time, small.memory, terse.output = 100*time.Millisecond, 64<<20, 1<<10
	for _, c := range []struct {
		limits     tclLimits
		text, want string
	}{
		{short, "while 1 {}", "runs for more than 100ms"},
		{short, "while 1 {catch {while 1 {}}}", "runs for more than 100ms"},
		{short, "expr {7**99999999}", "runs for more than 100ms"}, // one command, which Tcl can't interrupt
		{small, "set s x; while 1 {append s $s}", "needs more than 64 MiB"},
		{terse, "while 1 {tb-set-hardware a pc}", "more calls"},
	} {
		t.Run(c.text, func(t *testing.T) {
			t.Parallel()
			err := newBuilder("f").evaluate(t.Context(), c.limits, nsTcl, []byte(c.text), func(record) error { return nil })
			if got := fmt.Sprint(err); !strings.HasPrefix(got, "f:1:") || !strings.Contains(got, c.want) {
				t.Errorf("got %v, want %q", err, c.want)
			}
		})
	}
}

func TestNSCanBeCancelled(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	if _, err := Read(ctx, "f", []byte(twoNodes("while 1 {}"))); !errors.Is(err, context.DeadlineExceeded) {
		t.Error(err)
	}
}

func TestNSWithoutTclsh(t *testing.T) {
	t.Setenv("PATH", t.TempDir())
	testRefusals(t, map[string]string{twoNodes(""): "f: an NS file is a Tcl program, and tclsh is not installed"})
}

// FuzzNSCalls stands in for tclsh, since a file can make any call with any words.
func FuzzNSCalls(f *testing.F) {
	const seed = "node a\nnode b\nlabel a x\nduplex-link l a b 1Mb 2ms\nmake-lan n a 1k 0\nlink m b a\nalias n o\nlink-cost m 2\n" +
		"tb-set-link-simplex-params l a 1 2 0\ntb-set-lan-simplex-params o a 1 2 0 1 2 1\ntb-set-lan-loss n .5\nrun"
	fuzzReader(f, seed, func(b *builder, text []byte) error {
		file := newNSFile(b)
		for line := range strings.SplitSeq(string(text), "\n") {
			words := strings.Split(line, " ")
			if err := file.take(record{place{1, 1}, words[0], words[1:]}); err != nil {
				return err
			}
		}
		return file.end(lastPlace(text))
	})
}
