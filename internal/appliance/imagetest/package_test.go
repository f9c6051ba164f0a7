//go:build image

package imagetest

import "testing"

func TestInstalledElsewhereItRunsItsExample(t *testing.T) {
	for how, install := range map[string]string{
		"package": "dpkg-deb -x %s/vns.deb .; test -s usr/share/man/man1/vns-lab-up.1.gz -a -s usr/share/bash-completion/completions/vns",
		"clone":   "git clone -q file://%s/.. clone; GOBIN=$PWD/usr/bin CGO_ENABLED=0 go install -C clone ./cmd/vns; rm -rf clone",
	} {
		t.Run(how, func(t *testing.T) {
			dir := t.TempDir()
			run(t, dir, install, dist(""))
			contains(t, run(t, dir, `export PATH=$PWD/usr/bin:$PATH VNS_HOME=$PWD/home; trap 'vns lab down' EXIT
				vns example >network.yaml; vns lab up network.yaml; vns lab exec bank/hq -- ping -c 1 -W 20 10.2.1.2; vns version`), "1 received", "The controller: v")
		})
	}
}
