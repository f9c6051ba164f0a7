// Package release is the format of an upgrade bundle: a line of JSON that describes a
// root file system, a line with an Ed25519 signature of that, and then the file system.
package release

import (
	"bufio"
	"bytes"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"golang.org/x/crypto/ssh"
)

const (
	format = 1
	magic  = "vns-upgrade " // which also keeps a signature of anything else from passing for one of this
)

// A Manifest is what is signed.
type Manifest struct {
	Format  int    `json:"format"`
	Version string `json:"version"`
	Size    int64  `json:"size"`
	SHA256  string `json:"sha256"`
}

// Write makes a bundle of a root file system.
func Write(w io.Writer, root io.ReadSeeker, version string, key ssh.Signer) error {
	if key.PublicKey().Type() != ssh.KeyAlgoED25519 {
		return errors.New("the key is not Ed25519; make one with `ssh-keygen -t ed25519`")
	}
	sum := sha256.New()
	size, err := io.Copy(sum, root)
	if err != nil {
		return err
	}
	line, _ := json.Marshal(Manifest{format, version, size, fmt.Sprintf("%x", sum.Sum(nil))}) // it is plain data
	line = append([]byte(magic), line...)
	signature, err := key.Sign(rand.Reader, line)
	if err == nil {
		_, err = root.Seek(0, io.SeekStart)
	}
	if err == nil {
		_, err = io.Copy(w, io.MultiReader(bytes.NewReader(fmt.Appendf(line, "\n%s\n", base64.StdEncoding.EncodeToString(signature.Blob))), root))
	}
	return err
}

// A Bundle has been read as far as its file system. Nothing in it can be trusted before Verify.
type Bundle struct {
	Manifest
	signed, signature []byte
	rest              io.Reader
}

// Open reads the start of a bundle.
func Open(from io.Reader) (*Bundle, error) {
	r := bufio.NewReader(from)
	b := &Bundle{rest: r}
	line, err := r.ReadSlice('\n')
	b.signed = bytes.Clone(bytes.TrimSuffix(line, []byte("\n")))
	text, isBundle := bytes.CutPrefix(b.signed, []byte(magic))
	if !isBundle {
		return nil, errors.New("this is no upgrade bundle; give the vns.upgrade that `make image` writes")
	}
	unreadable := json.Unmarshal(text, &b.Manifest)
	if b.Format > format {
		return nil, fmt.Errorf("the bundle has format %d, and this release reads up to %d; upgrade to a release in between first", b.Format, format)
	}
	if err == nil {
		line, err = r.ReadSlice('\n')
	}
	if err == nil {
		b.signature, err = base64.StdEncoding.AppendDecode(nil, line)
	}
	if err != nil || unreadable != nil || b.Format != format || b.Size <= 0 {
		return nil, errors.New("the start of the bundle is damaged; copy it again")
	}
	return b, nil
}

// Verify takes public keys, one a line.
func (b *Bundle) Verify(keys []byte) error {
	var known []string
	for {
		key, _, _, rest, err := ssh.ParseAuthorizedKey(keys)
		if err != nil {
			return fmt.Errorf("the bundle is not signed by the provider's key; sign it with one of %v", known)
		} else if key.Verify(b.signed, &ssh.Signature{Format: ssh.KeyAlgoED25519, Blob: b.signature}) == nil {
			return nil
		}
		known, keys = append(known, ssh.FingerprintSHA256(key)), rest
	}
}

// CopyRoot writes no more than the manifest's size. Unless it succeeds, what it has written is not to be used.
func (b *Bundle) CopyRoot(w io.Writer) error {
	if err := b.Check(io.TeeReader(b.rest, w)); err != nil {
		return err
	} else if n, _ := io.ReadFull(b.rest, make([]byte, 1)); n > 0 {
		return errors.New("the bundle goes on past its end; copy it again")
	}
	return nil
}

// Check reports whether r starts with the file system that m describes.
func (m Manifest) Check(r io.Reader) error {
	sum := sha256.New()
	switch n, err := io.CopyBuffer(sum, io.LimitReader(r, m.Size), make([]byte, 1<<20)); {
	case err != nil:
		return err
	case n < m.Size:
		return fmt.Errorf("the bundle is cut short, after %d of %d bytes; copy it again", n, m.Size)
	case fmt.Sprintf("%x", sum.Sum(nil)) != m.SHA256:
		return errors.New("the bundle is damaged, since its checksum is wrong; copy it again")
	}
	return nil
}
