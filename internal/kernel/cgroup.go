package kernel

import (
	"fmt"
	"os"
	"slices"
	"strings"
)

// CgroupRoot is where cgroup v2 must be mounted.
const CgroupRoot = "/sys/fs/cgroup"

// Controllers are those that limit a delegate.
var Controllers = []string{"cpu", "memory", "pids"}

// CheckCgroups returns what this machine lacks of them, if anything.
func CheckCgroups() error {
	have, _ := os.ReadFile(CgroupRoot + "/cgroup.controllers") // without it, there are none
	for _, c := range Controllers {
		if !slices.Contains(strings.Fields(string(have)), c) {
			return fmt.Errorf("delegates need cgroup v2 with its %s controller; mount it at %s", c, CgroupRoot)
		}
	}
	return nil
}
