package pki

import (
	"reflect"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

// Never write this again: it stands for the tokens that users already have.
const sampleToken = "vns1-user-aeaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaabagaaaaaaaaaaaaaaaaaaaaaaaaaaaaacdcojsfyyc4mroge5donbqgawfwmrqgaytuzdcha5dumk5hi3timbqlahtw6q"

var sampled = Token{UserToken, Pin{1, 31: 2}, Secret{3, 19: 4}, []string{"192.0.2.1:7400", "[2001:db8::1]:7400"}}

func TestTokenParsesHoweverItWasPassedOn(t *testing.T) {
	for name, text := range map[string]string{
		"format 1": sampleToken,
		"today's":  sampled.Text(),
		"wrapped":  sampleToken[:70] + "\r\n  " + sampleToken[70:] + "\n",
		"quoted":   `"` + sampleToken + `"`,
		"capitals": strings.ToUpper(sampleToken),
		"BOM":      "\ufeff" + sampleToken,
		"UTF-16":   must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(sampleToken + "\r\n")),
	} {
		if got, err := ParseToken(text); err != nil || !reflect.DeepEqual(got, sampled) {
			t.Errorf("%s: got %v, %v", name, got, err)
		}
	}
}

func TestUnusableTokenSaysWhatToDo(t *testing.T) {
	for text, want := range map[string]string{
		"":                               "this is not a token; one starts with vns1-user- or vns1-join-",
		"vns2" + sampleToken[4:]:         "the token has format 2, and this release reads 1; upgrade vns",
		sampleToken[:len(sampleToken)-3]: "the token is cut short or mistyped; copy it again",
		sampleToken[:40] + "z" + sampleToken[41:]: "the token is cut short or mistyped; copy it again",
		"vns1-user-": "the token is cut short or mistyped; copy it again",
	} {
		if _, err := ParseToken(text); err == nil || err.Error() != want {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func FuzzParseToken(f *testing.F) {
	for _, seed := range []string{sampleToken, sampleToken[:60], "vns1-join-", "\xff\xfe", Token{Kind: JoinToken}.Text()} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if token, err := ParseToken(text); err == nil {
			if again, err := ParseToken(token.Text()); err != nil || !reflect.DeepEqual(again, token) {
				t.Fatalf("%v comes back as %v, %v", token, again, err)
			}
		}
	})
}
