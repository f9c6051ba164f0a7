package release

import (
	"bytes"
	"crypto/ed25519"
	"fmt"
	"os"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"
)

const root = "a root\nfile system"

func key(seed byte) (ssh.Signer, []byte) {
	signer, _ := ssh.NewSignerFromKey(ed25519.NewKeyFromSeed(bytes.Repeat([]byte{seed}, ed25519.SeedSize)))
	return signer, ssh.MarshalAuthorizedKey(signer.PublicKey())
}

func take(bundle, keys []byte) (string, error) {
	var got strings.Builder
	b, err := Open(bytes.NewReader(bundle))
	if err == nil {
		err = b.Verify(keys)
	}
	if err == nil {
		err = b.CopyRoot(&got)
	}
	return got.String(), err
}

func sample(t testing.TB) []byte {
	data, err := os.ReadFile("testdata/format-1.upgrade")
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestFormat1IsWrittenAndRead(t *testing.T) {
	signer, own := key(1)
	_, other := key(2)
	var made bytes.Buffer
	if err := Write(&made, strings.NewReader(root), "v1.2.3", signer); err != nil || !bytes.Equal(made.Bytes(), sample(t)) {
		t.Fatalf("%s: %v", &made, err)
	}
	if got, err := take(sample(t), append(other, own...)); got != root || err != nil {
		t.Errorf("%q: %v", got, err)
	}
	for want, c := range map[string]struct{ bundle, keys []byte }{
		"not signed by the provider's key": {sample(t), other},
		"sign it with one of []":           {sample(t), nil},
		"cut short, after 17 of 18 bytes":  {sample(t)[:made.Len()-1], own},
		"goes on past its end":             {append(sample(t), 0), own},
		"checksum is wrong":                {bytes.Replace(sample(t), []byte("a root"), []byte("a boot"), 1), own},
		"has format 2":                     {bytes.Replace(sample(t), []byte(`"format":1`), []byte(`"format":2`), 1), own},
		"no upgrade bundle":                {bytes.Repeat([]byte("x"), 1<<20), own},
	} {
		if _, err := take(c.bundle, c.keys); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func FuzzBundle(f *testing.F) {
	whole := sample(f)
	for i := range whole {
		f.Add(whole[:i])
		f.Add(append(append(bytes.Clone(whole[:i]), whole[i]^0x10), whole[i+1:]...))
	}
	_, own := key(1)
	f.Fuzz(func(t *testing.T, data []byte) {
		if got, err := take(data, own); err == nil && (got != root || !bytes.Contains(data, []byte(`"v1.2.3"`))) {
			t.Errorf("it takes %q", data)
		}
	})
}
