package pki

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/x509"
	"encoding/pem"
	"os"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

// The sample's key belongs to no network. Never write it again: it stands for
// the files that routers already have.
const samplePath = "testdata/format-1.pem"

const notWhole = "; join again with a token from `vns token create ROUTER`"

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func sample() string { return string(must(os.ReadFile(samplePath))) }

func TestFormat1OpensWhole(t *testing.T) {
	c, err := ParseCredential([]byte(sample()))
	if err != nil {
		t.Fatal(err)
	}
	if c.Identity != (Identity{Router, "east", 0}) {
		t.Errorf("it names %v", c.Identity)
	}
	// Peers must go on asking for the name that old certificates have.
	client, leaf := c.Client(c.Identity), c.own.Load().Leaf
	for _, usage := range []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth, x509.ExtKeyUsageServerAuth} {
		options := x509.VerifyOptions{Roots: client.RootCAs, DNSName: client.ServerName, CurrentTime: leaf.NotBefore, KeyUsages: []x509.ExtKeyUsage{usage}}
		if _, err := leaf.Verify(options); err != nil {
			t.Error(err)
		}
	}
}

func TestCredentialParsesHoweverItWasSaved(t *testing.T) {
	text := sample()
	want, windows := must(ParseCredential([]byte(text))), strings.ReplaceAll(text, "\n", "\r\n")
	for name, saved := range map[string]string{
		"BOM":             "\ufeff" + text,
		"CRLF":            windows,
		"CR":              strings.ReplaceAll(text, "\n", "\r"),
		"UTF-16LE":        must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(windows)),
		"UTF-16BE":        must(unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewEncoder().String(text)),
		"indented":        strings.ReplaceAll(text, "\n", " \n\n\t"),
		"no last newline": strings.TrimSpace(text),
		"in a letter":     "Here it is:\n" + text + "Regards\n",
		"with a remark":   strings.Replace(text, "format 1", "format 1 (for 東京)", 1),
	} {
		got, err := ParseCredential([]byte(saved))
		if err != nil {
			t.Errorf("%s: %v", name, err)
		} else if got.Identity != want.Identity || !got.own.Load().Leaf.Equal(want.own.Load().Leaf) || !got.authority.Equal(want.authority) {
			t.Errorf("%s: it is another credential, of %v", name, got.Identity)
		}
	}
}

// blocks splits a credential into its key and certificates.
func blocks(text []byte) (all []*pem.Block) {
	for b, rest := pem.Decode(text); b != nil; b, rest = pem.Decode(rest) {
		all = append(all, b)
	}
	return all
}

func join(blocks ...*pem.Block) (text string) {
	for _, b := range blocks {
		text += string(pem.EncodeToMemory(b))
	}
	return text
}

func TestUnusableCredentialSaysWhatToDo(t *testing.T) {
	text := sample()
	ours, theirs := blocks([]byte(text)), blocks(must(must(ParseAuthority(must(NewAuthority()))).Issue(Identity{Router, "east", 1})))
	altered := func(b *pem.Block, old, changed string) *pem.Block {
		return &pem.Block{Type: b.Type, Bytes: bytes.ReplaceAll(b.Bytes, []byte(old), []byte(changed))}
	}
	for name, c := range map[string]struct{ saved, want string }{
		"newer":             {strings.Replace(text, "format 1", "format 2", 1), `has format "2", and this release reads 1; upgrade vns`},
		"much newer":        {"VNS credential, format 10\r\n{}", `has format "10", and this release reads 1; upgrade vns`},
		"empty":             {"", notWhole},
		"cut short":         {text[:len(text)-100], notWhole},
		"on one line":       {strings.ReplaceAll(text, "\n", " "), notWhole},
		"no key":            {join(ours[1:]...), notWhole},
		"another's key":     {join(theirs[0], ours[1], ours[2]), notWhole},
		"another authority": {join(ours[0], ours[1], theirs[2]), notWhole},
		"name altered":      {join(ours[0], altered(ours[1], "east", "west"), ours[2]), notWhole},
		"authority altered": {join(ours[0], ours[1], altered(ours[2], "VNS", "VMS")), notWhole},
		"two in one file":   {text + text, notWhole},
	} {
		_, err := ParseCredential([]byte(c.saved))
		if err == nil || !strings.HasSuffix(err.Error(), c.want) {
			t.Errorf("%s: got %v; want %q", name, err, c.want)
		} else if strings.Contains(err.Error(), strings.Split(text, "\n")[2]) {
			t.Errorf("%s: the message shows the private key", name)
		}
	}
}

func FuzzParseCredential(f *testing.F) {
	text := sample()
	want := must(ParseCredential([]byte(text)))
	for _, seed := range []string{text, text[:len(text)/2], "\xff\xfe" + text, "\xfe\xff\xd8", "VNS credential, format 2", "VNS credential, format "} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		c, err := ParseCredential(data)
		if err != nil {
			if !slices.ContainsFunc([]string{notWhole, "; upgrade vns"}, func(cure string) bool { return strings.HasSuffix(err.Error(), cure) }) {
				t.Fatalf("no cure in: %v", err)
			}
			return
		}
		// No mutation makes a valid signature, so all that passes is the sample.
		if c.Identity != want.Identity || !c.own.Load().PrivateKey.(*ecdsa.PrivateKey).Equal(want.own.Load().PrivateKey) {
			t.Fatalf("it passes as %v", c.Identity)
		}
	})
}
