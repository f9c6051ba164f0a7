package machine

import (
	"bufio"
	"context"
	"debug/elf"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// Places in the initrd.
const (
	initrdLibraries = "/lib"
	initrdOrders    = "/orders.json"
)

// bootModules are loaded from the initrd, at a fraction of the cost of loading
// them on demand. The first four make that possible at all.
var bootModules = []string{
	"9pnet_virtio", "9p", "overlay", "crc32c_generic",
	"veth", "dummy", "vrf", "vxlan", "macvtap",
	"sch_hfsc", "sch_netem", "sch_ingress", "cls_matchall", "cls_flower",
	"act_mirred", "act_skbedit", "act_gact", "act_bpf",
	"xfrm_user", "xfrm_interface", "esp4", "aesni_intel", "gcm", "seqiv",
	"nf_tables", "nft_limit", "nft_reject_inet",
	"8021q", "nft_ct", "nft_nat", "nft_chain_nat", "nft_connlimit", "nf_conntrack_netlink",
}

// orders are what the host tells the guest's init.
type orders struct {
	Name     string   // the program's
	Args     []string // the program's
	Modules  []string // files in the initrd, in the order of loading
	Modprobe []string // the command that loads any other module
}

// buildInitrd returns an initrd in which the current executable is init.
func buildInitrd(ctx context.Context, kernel, modprobe string, args []string) (*os.File, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	releases, err := os.ReadDir(path.Join(kernel, "lib/modules"))
	if err != nil || len(releases) != 1 {
		return nil, fmt.Errorf("the cached kernel is damaged; remove %s", kernel)
	}
	o := orders{
		Name: path.Base(self),
		Args: args,
		// The host's blacklists are not meant for the guest.
		Modprobe: []string{modprobe, "--config", os.DevNull, "--dirname", kernel, "--set-version", releases[0].Name()},
	}
	files, err := libraries()
	if err != nil {
		return nil, err
	}
	files[guestInit] = "/proc/self/exe"

	list := exec.CommandContext(ctx, modprobe, slices.Concat(o.Modprobe[1:], []string{"--show-depends", "--all"}, bootModules)...)
	out, err := list.CombinedOutput()
	if err != nil {
		return nil, fmt.Errorf("modprobe: %w; is the kernel in %s Debian's 6.12?\n%s", err, kernel, out)
	}
	for line := range strings.Lines(string(out)) {
		line, ok := strings.CutPrefix(line, "insmod ")
		// What follows the file's name are options from the host's command line.
		file := line[:strings.LastIndex(line, ".ko")+1] + "ko"
		if name := "/" + path.Base(file); ok && files[name] == "" {
			files[name] = file
			o.Modules = append(o.Modules, name)
		}
	}

	fd, err := unix.MemfdCreate("initrd", unix.MFD_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("memfd_create", err)
	}
	initrd := os.NewFile(uintptr(fd), "initrd")
	if err := writeInitrd(initrd, files, o); err != nil {
		initrd.Close()
		return nil, err
	}
	return initrd, nil
}

// libraries maps the initrd's names for the shared objects that this executable
// needs to the host's files. The loader has already found them: they are mapped.
func libraries() (map[string]string, error) {
	files := make(map[string]string)
	self, err := elf.Open("/proc/self/exe")
	if err != nil {
		return nil, err
	}
	defer self.Close()
	if interp := self.Section(".interp"); interp != nil {
		name, err := interp.Data()
		if err != nil {
			return nil, err
		}
		loader := unix.ByteSliceToString(name)
		files[loader] = loader
	}
	maps, err := os.ReadFile("/proc/self/maps")
	if err != nil {
		return nil, err
	}
	for line := range strings.Lines(string(maps)) {
		_, file, _ := strings.Cut(strings.TrimSpace(line), " /")
		if lib, err := elf.Open("/" + file); err == nil {
			if names, _ := lib.DynString(elf.DT_SONAME); len(names) > 0 {
				files[path.Join(initrdLibraries, names[0])] = "/" + file
			}
			lib.Close()
		}
	}
	return files, nil
}

// writeInitrd writes the orders, and the host's files under the names that map to them.
func writeInitrd(w io.Writer, files map[string]string, o orders) error {
	archive := cpio{bufio.NewWriter(w)}
	for name, source := range files {
		data, err := os.ReadFile(source)
		if err != nil {
			return err
		}
		archive.addFile(name, data)
	}
	data, err := json.Marshal(o)
	if err != nil {
		return err
	}
	archive.addFile(initrdOrders, data)
	archive.add("TRAILER!!!", 0, nil)
	return archive.w.Flush()
}

// A cpio writes the kernel's "newc" archive format, which is described in
// Documentation/driver-api/early-userspace/buffer-format.rst. Flush reports any error.
type cpio struct{ w *bufio.Writer }

// addFile adds a file and the directories above it; the kernel minds no repeats.
func (c cpio) addFile(name string, data []byte) {
	for i := 1; i < len(name); i++ {
		if name[i] == '/' {
			c.add(name[:i], unix.S_IFDIR|0o755, nil)
		}
	}
	c.add(name, unix.S_IFREG|0o755, data)
}

func (c cpio) add(name string, mode int, data []byte) {
	header := []byte("070701")
	for _, field := range [13]int{1: mode, 4: 1, 6: len(data), 11: len(name) + 1} {
		header = fmt.Appendf(header, "%08x", field)
	}
	for _, part := range [][]byte{append(header, name+"\x00"...), data} {
		_, _ = c.w.Write(part)
		_, _ = c.w.Write(make([]byte, -len(part)&3))
	}
}
