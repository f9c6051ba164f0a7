//go:build kernel

package e2e

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
)

// capture runs `vns capture` until stop interrupts it, and returns its file and its last words.
func (l lab) capture(args ...string) (stop func() (file, summary string)) {
	l.Helper()
	var file strings.Builder
	cmd := exec.CommandContext(l.Context(), binary, append([]string{"capture"}, args...)...)
	cmd.Env, cmd.Stdout = append(os.Environ(), "VNS_HOME="+l.home, "VNS_CONTROLLER=", "VNS_TOKEN="+l.token), &file
	pipe, err := cmd.StderrPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		l.Fatal(err)
	}
	stderr := bufio.NewReader(pipe)
	if line, _ := stderr.ReadString('\n'); !strings.HasPrefix(line, "Capturing on ") {
		l.Fatalf("vns capture %v: %s", args, line)
	}
	return func() (string, string) {
		if !slices.Contains(args, "--count") {
			_ = cmd.Process.Signal(os.Interrupt)
		}
		summary, _ := io.ReadAll(stderr)
		if err := cmd.Wait(); err != nil {
			l.Errorf("vns capture %v: %v: %s", args, err, summary)
		}
		return file.String(), string(summary)
	}
}

// capturesKeepToTheirVPN runs on examples/shared-ports.yaml, where bank and clinic have the
// same addresses on a trunk, and sales and support share a LAN. It gives bank a delay,
// and a second path, while the captures run.
func capturesKeepToTheirVPN(l lab) {
	bank, sales := l.capture("bank", "west"), l.capture("sales", "west", "--site", "desks")
	const link = "[{between: [west, east], bandwidth: 2Mbit"
	l.contains(l.vns("apply", l.rewritten("&link "+link, link+", delay: 40ms, protect: true", "*link", "&link "+link+"}]")), "delay none → 40ms")
	// Each host's pings have a size of their own.
	hosts := []string{"bank/hq", "clinic/hq", "sales/desks", "support/desks"}
	l.each(hosts, func(host string) {
		l.sh(host, "ip neighbour flush all; ping -c 2 -i 0.2 -w 20 -s %d %s", 200*(1+slices.Index(hosts, host)), branchHost)
	})
	last := l.capture("bank", "west", "--neighbour", "east", "--count", "1", "--snaplen", "20", "--duration", "1m")
	file, summary := last() // its probes will do; by now the others have all that came before
	if l.contains(summary, "Captured 1 packet, and dropped 0."); l.tshark(file, "-T", "fields", "-e", "frame.cap_len") != "20" {
		l.Error("want one packet, cut to 20 bytes")
	}

	file, _ = bank()
	seen, sent := make(map[string]bool), 0.0
	for line := range strings.Lines(l.tshark(file, "-Y", "frame.len > 200", "-T", "fields",
		"-e", "frame.time_relative", "-e", "frame.interface_name", "-e", "frame.packet_flags_direction", "-e", "frame.len")) {
		var at float64
		when, what, _ := strings.Cut(strings.TrimSpace(strings.ReplaceAll(line, "0x0000000", "")), "\t")
		switch l.scan(when, &at); {
		case seen[what]:
		case strings.HasPrefix(what, "link to east\t2"):
			sent = at
		case strings.HasPrefix(what, "link to east\t1") && at-sent < 0.082:
			l.Errorf("the answer came after %.3f s, less than twice 40ms + 1ms", at-sent)
		}
		seen[what] = true
	}
	const want = "map[link to east\t1\t298:true link to east\t2\t298:true site hq\t1\t242:true site hq\t2\t242:true]"
	if fmt.Sprint(seen) != want {
		l.Errorf("bank's capture has %v, want %s", seen, want)
	}
	file, _ = sales()
	if got := strings.Fields(l.tshark(file, "-T", "fields", "-e", "frame.len")); !slices.Equal(slices.Compact(got), []string{"642"}) {
		l.Errorf("the capture of sales has frames of %v bytes, want only its own pings", got)
	}
}
