package store

import (
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"io"
	"os"
	"slices"
	"testing"
)

// kept is what the samples in testdata hold. Never make them again: they stand
// for what users have on disk.
var kept = entries{"authority": []byte("secret"), "empty": {}, "revisions/1": bytes.Repeat([]byte("version: 1\n"), 500), "\x00\xff": {0}}

func sample(t testing.TB, name string) []byte {
	data, err := os.ReadFile("testdata/" + name)
	must(t, err)
	return data
}

func testRestoreOfKeptBackup(t *testing.T, open func() Store) {
	s := open()
	must(t, Restore(t.Context(), s, bytes.NewReader(sample(t, "format1.backup")), false))
	holds(t, s, "", kept)
}

func testRestoreAndBackup(t *testing.T, open func() Store) {
	s, ctx, saved := lead(t, open()), t.Context(), numbered(200, "saved")
	saved["large"] = noise(1, 1<<20)
	must(t, s.Write(ctx, saved))
	var b bytes.Buffer
	must(t, Backup(ctx, s, &b))
	later := numbered(300, "later")
	later["large"] = nil
	must(t, s.Write(ctx, later))

	wantError(t, Restore(ctx, s, bytes.NewReader(b.Bytes()), true), "running controller")
	s.Close()
	s = open()
	wantError(t, Restore(ctx, s, bytes.NewReader(b.Bytes()), false), "already holds data")
	wantError(t, Restore(ctx, s, bytes.NewReader(b.Bytes()[:b.Len()-1]), true), "damaged")
	holds(t, s, "", later)
	must(t, Restore(ctx, s, &b, true))
	holds(t, lead(t, s), "", saved)
}

func TestAnyDamageToABackupIsRefused(t *testing.T) {
	good := sample(t, "format1.backup")
	for i := range good {
		flipped := slices.Clone(good)
		flipped[i] ^= 1
		for _, bad := range [][]byte{flipped, good[:i], slices.Concat(good, good[:i+1])} {
			if _, err := readBackup(bytes.NewReader(bad), maxBackup); err == nil {
				t.Fatalf("accepted %q", bad)
			}
		}
	}
}

// wrap makes a backup with a good checksum around any stream of entries.
func wrap(stream []byte) io.Reader {
	b := bytes.NewBufferString(backupMagic + "\x01")
	z, _ := gzip.NewWriterLevel(b, gzip.BestSpeed)
	_, _ = z.Write(stream)
	_ = z.Close()
	sum := sha256.Sum256(b.Bytes())
	b.Write(sum[:])
	return b
}

const oneEntry = "\x00\x00\x00\x01\x00\x00\x00\x01kv"

func TestBackupRefusalsSayWhy(t *testing.T) {
	for want, r := range map[string]io.Reader{
		"upgrade vns":    bytes.NewBufferString(backupMagic + "\x02"),
		"not a backup":   bytes.NewBufferString("version: 1\nrouters: {}\n"),
		"out of order":   wrap([]byte(oneEntry + oneEntry)),
		"unexpected EOF": wrap([]byte(oneEntry[:9])),
		"too long":       wrap([]byte("\xff\xff\xff\xff\x00\x00\x00\x01")),
		"more than":      wrap([]byte("\x00\x00\x00\x01\x00\x10\x00\x00")),
		"the 1 MiB":      wrap(noise(1, 2<<20)),
	} {
		_, err := readBackup(r, 1<<20)
		wantError(t, err, want)
	}
}

func FuzzReadBackup(f *testing.F) {
	f.Add(sample(f, "format1.backup"))
	f.Add([]byte(oneEntry))
	f.Fuzz(func(t *testing.T, data []byte) {
		const limit = 1 << 16
		// The fuzzer can't get past the checksum unaided.
		for _, r := range []io.Reader{bytes.NewReader(data), wrap(data)} {
			got, err := readBackup(r, limit)
			size := 0
			for key, value := range got {
				if size += len(key) + len(value); err != nil || value == nil || size > limit {
					t.Fatalf("got %q = %q, with error %v", key, value, err)
				}
			}
			must(t, checkSizes(got))
		}
	})
}
