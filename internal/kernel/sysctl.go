package kernel

import (
	"errors"
	"io/fs"
	"os"
	"strconv"
	"strings"
)

// Sysctl changes a setting below net/, if it exists. Some exist only in the first
// network namespace, or only with IPv6.
func Sysctl(name string, change func(int) int) (changed bool, err error) {
	path := "/proc/sys/net/" + name
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	have, err := strconv.Atoi(strings.TrimSpace(string(text)))
	if err != nil {
		return false, err
	}
	if want := change(have); want != have {
		return true, os.WriteFile(path, []byte(strconv.Itoa(want)), 0)
	}
	return false, nil
}
