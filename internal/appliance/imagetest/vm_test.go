//go:build image

package imagetest

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"golang.org/x/crypto/bcrypt"

	"github.com/vns-router/vns/internal/machine"
)

const (
	patience = 15 * time.Minute
	password = "only for this test"
)

func dist(name string) string {
	path, _ := filepath.Abs(filepath.Join("../../../dist", name))
	return path
}

func run(t *testing.T, dir, script string, args ...any) string {
	t.Helper()
	cmd := exec.Command("bash", "-euc", fmt.Sprintf(script, args...))
	cmd.Dir = dir
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd.Args[2], err, out)
	}
	return strings.TrimSpace(string(out))
}

// A vm has 256 MB, a serial console, and no way out.
type vm struct {
	t         *testing.T
	name, dir string
	bios      bool
	disks     []string
	ports     []string // QEMU's options

	qemu *exec.Cmd
	keys io.Writer
	log  *os.File // which -artifacts keeps

	mu     sync.Mutex
	screen []byte
	read   int
}

func newVM(t *testing.T, dir, name string) *vm {
	log, err := os.Create(filepath.Join(t.ArtifactDir(), name+".log"))
	if err != nil {
		t.Fatal(err)
	}
	v := &vm{t: t, log: log, name: name, dir: dir, disks: []string{name + ".qcow2"}}
	run(t, dir, "qemu-img create -qf qcow2 -F qcow2 -b %s %s.qcow2 2G", dist("vns.qcow2"), name)
	t.Cleanup(func() {
		if v.cutPower(); t.Failed() {
			t.Logf("The console of %s ends:\n%s", name, v.screen[max(0, len(v.screen)-5000):])
		}
		_ = log.Close()
	})
	return v
}

// cable joins the next port of each: enp0s16, enp0s17 and so on.
func cable(a, b *vm) {
	id := func(v *vm) string { return fmt.Sprint(v.name, len(v.ports)/4) }
	ends := map[*vm][2]string{a: {id(a), id(b)}, b: {id(b), id(a)}}
	for v, end := range ends {
		n := len(v.ports) / 4
		v.ports = append(v.ports,
			"-netdev", fmt.Sprintf("dgram,id=%s,local.type=unix,local.path=%[1]s.sock,remote.type=unix,remote.path=%s.sock", end[0], end[1]),
			"-device", fmt.Sprintf("virtio-net-pci,netdev=%s,addr=%x,romfile=,mac=52:54:00:00:%x:%02x", end[0], 16+n, v.name[0], n))
	}
}

func passwordLine() string {
	hash, _ := bcrypt.GenerateFromPassword([]byte(password), bcrypt.MinCost)
	return fmt.Sprintf("password_hash: %s\n", hash)
}

// cidata gives the machine a volume with its set-up, or replaces that.
func (v *vm) cidata(text string) {
	if err := os.WriteFile(filepath.Join(v.dir, "vns.yaml"), []byte(text), 0o600); err != nil {
		v.t.Fatal(err)
	}
	volume := v.name + "-cidata.img"
	run(v.t, v.dir, "rm -f %s; mkfs.vfat -C -n CIDATA %[1]s 1024; mcopy -i %[1]s vns.yaml ::", volume)
	if !strings.Contains(strings.Join(v.disks, " "), volume) {
		v.disks = append(v.disks, volume)
	}
}

func (v *vm) Write(p []byte) (int, error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.screen = append(v.screen, strings.ReplaceAll(string(p), "\r", "")...)
	return v.log.Write(p)
}

func (v *vm) powerOn() {
	accelerator, cpu := "tcg", "Nehalem" // without AES-NI, which is slow to emulate
	if machine.KVMWorks() {
		accelerator, cpu = "kvm", "max"
	}
	args := []string{"-machine", "q35", "-accel", accelerator, "-cpu", cpu, "-m", "256", "-nodefaults", "-no-user-config", "-display", "none", "-vga", "std",
		"-serial", "stdio", "-device", "i6300esb,addr=9", "-device", "qemu-xhci,addr=a"}
	if !v.bios {
		args = append(args, "-drive", "if=pflash,format=raw,readonly=on,file=/usr/share/OVMF/OVMF_CODE_4M.fd", "-drive", "if=pflash,format=raw,snapshot=on,file=/usr/share/OVMF/OVMF_VARS_4M.fd")
	}
	for i, disk := range v.disks {
		format, device := "raw", "virtio-blk-pci"
		if strings.HasSuffix(disk, ".qcow2") {
			format = "qcow2"
		}
		if strings.HasPrefix(disk, "stick") {
			device = "usb-storage"
		}
		args = append(args, "-drive", fmt.Sprintf("if=none,id=disk%d,format=%s,file=%s", i, format, disk), "-device", fmt.Sprintf("%s,drive=disk%d,bootindex=%[2]d", device, i))
	}
	v.qemu = exec.Command("qemu-system-x86_64", append(args, v.ports...)...)
	v.qemu.Dir, v.qemu.Stdout, v.qemu.Stderr, v.qemu.SysProcAttr = v.dir, v, v, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	var err error
	if v.keys, err = v.qemu.StdinPipe(); err == nil {
		err = v.qemu.Start()
	}
	if err != nil {
		v.t.Fatal(err)
	}
}

func (v *vm) cutPower() {
	if v.qemu != nil {
		_ = v.qemu.Process.Kill()
		_ = v.qemu.Wait()
		v.qemu, v.read = nil, len(v.screen)
	}
}

// expect waits for a pattern, and returns all that the console has shown up to its end.
func (v *vm) expect(pattern string) string {
	v.t.Helper()
	re := regexp.MustCompile(pattern)
	for end := time.Now().Add(patience); time.Now().Before(end); time.Sleep(50 * time.Millisecond) {
		v.mu.Lock()
		unread := v.screen[v.read:]
		at := re.FindIndex(unread)
		if at != nil {
			v.read += at[1]
		}
		if v.mu.Unlock(); at != nil {
			return string(unread[:at[1]])
		}
	}
	v.t.Fatalf("%s never shows %q", v.name, pattern)
	return ""
}

// press types slowly, since a serial port has little room.
func (v *vm) press(line string) {
	for _, b := range []byte(line + "\n") {
		_, _ = v.keys.Write([]byte{b})
		time.Sleep(time.Millisecond)
	}
}

func (v *vm) answer(question, line string) {
	v.t.Helper()
	v.expect(question)
	v.press(line)
}

func (v *vm) logIn() {
	v.t.Helper()
	v.answer("Press Enter to log in", "")
	v.answer("Password: ", password)
	v.takeShell()
}

func (v *vm) takeShell() {
	v.t.Helper()
	v.answer(`root@\S+# `, `stty -echo; bind 'set enable-bracketed-paste off'; PS1=; echo "quiet"now`)
	v.expect("quietnow\n")
}

func (v *vm) start(script string, args ...any) {
	v.press("(" + fmt.Sprintf(script, args...) + `); echo "<$?>"`)
}

func (v *vm) finish() (out string, ok bool) {
	v.t.Helper()
	out = v.expect(`<\d+>\n`)
	at := strings.LastIndex(out, "<")
	return strings.TrimSpace(out[:at]), out[at:] == "<0>\n"
}

func (v *vm) try(script string, args ...any) (out string, ok bool) {
	v.t.Helper()
	v.start(script, args...)
	return v.finish()
}

func (v *vm) sh(script string, args ...any) string {
	v.t.Helper()
	out, ok := v.try("set -e; "+script, args...)
	if !ok {
		v.t.Fatalf("on %s, %s:\n%s", v.name, fmt.Sprintf(script, args...), out)
	}
	return out
}

// await repeats a script until it succeeds.
func (v *vm) await(script string, args ...any) {
	v.t.Helper()
	v.sh("for try in $(seq 150); do { "+script+"; } >/tmp/last 2>&1 && exit; sleep 2; done; cat /tmp/last; false", args...)
}

func contains(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("no %q in:\n%s", part, text)
		}
	}
}
