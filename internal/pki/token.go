package pki

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/base32"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// A token is "vns1-", its kind, "-", and then in base32: the pin, the secret,
// the addresses with commas between them, and a CRC-32 of those. It is one word
// to a shell and to a double click, and letter case doesn't matter.
const tokenFormat = "1"

var (
	tokenShape    = regexp.MustCompile(`^vns([0-9]{1,4})-(user|join)-(.*)$`)
	tokenEncoding = base32.NewEncoding("abcdefghijklmnopqrstuvwxyz234567").WithPadding(base32.NoPadding)
)

// A TokenKind says whom a token is for.
type TokenKind string

// The kinds of token.
const (
	UserToken TokenKind = "user"
	JoinToken TokenKind = "join" // a router's, for one use
)

// A Secret is the part of a token that proves who holds it.
type Secret [20]byte

// NewSecret draws one.
func NewSecret() (s Secret) {
	rand.Read(s[:])
	return s
}

// Hash is what the controller keeps of a secret.
func (s Secret) Hash() string {
	return fmt.Sprintf("%x", sha256.Sum256(s[:]))
}

// A Token is all that it takes to find a controller, trust it, and be let in.
type Token struct {
	Kind        TokenKind
	Pin         Pin
	Secret      Secret
	Controllers []string // hosts and ports
}

// Text returns the token as ParseToken reads it. It is not named String, so that
// no log can print it in passing.
func (t Token) Text() string {
	data := slices.Concat(t.Pin[:], t.Secret[:], []byte(strings.Join(t.Controllers, ",")))
	data = binary.BigEndian.AppendUint32(data, crc32.ChecksumIEEE(data))
	return fmt.Sprintf("vns%s-%s-%s", tokenFormat, t.Kind, tokenEncoding.EncodeToString(data))
}

// ParseToken reads a token, however a mail program wrapped it or an editor saved
// it. Its errors never quote it.
func ParseToken(text string) (t Token, err error) {
	text, _, _ = transform.String(unicode.BOMOverride(transform.Nop), text) // damage shows below
	parts := tokenShape.FindStringSubmatch(strings.Trim(strings.ToLower(strings.Join(strings.Fields(text), "")), `"'`))
	switch {
	case parts == nil:
		return t, errors.New("this is not a token; one starts with vns1-user- or vns1-join-")
	case parts[1] != tokenFormat:
		return t, fmt.Errorf("the token has format %s, and this release reads %s; upgrade vns", parts[1], tokenFormat)
	}
	const fixed = len(t.Pin) + len(t.Secret)
	data, err := tokenEncoding.DecodeString(parts[3])
	end := len(data) - crc32.Size
	if err != nil || end < fixed || crc32.ChecksumIEEE(data[:end]) != binary.BigEndian.Uint32(data[end:]) {
		return t, errors.New("the token is cut short or mistyped; copy it again")
	}
	t.Kind, t.Pin, t.Secret = TokenKind(parts[2]), Pin(data), Secret(data[len(t.Pin):])
	if end > fixed {
		t.Controllers = strings.Split(string(data[fixed:end]), ",")
	}
	return t, nil
}
