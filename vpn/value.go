package vpn

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/vns-router/vns/internal/source"
)

const maxName = 63

func isNameRune(r rune) bool {
	return unicode.IsLetter(r) || unicode.IsDigit(r) || unicode.IsMark(r) || r == '-' || r == '_' || r == '.'
}

// printable returns any valid name as it is. Other text gets a stand-in that
// is safe in messages, and by which its uses still find its declaration.
func printable(name string) string {
	quoted := source.Quote(name)
	return quoted[1 : len(quoted)-1]
}

// readName reads the name under which something is declared.
func readName(v source.Value) string {
	name, _ := v.Text("west")
	if err := CheckName(name); err != nil && name != "" {
		v.Errorf("%v", err)
	}
	return printable(name)
}

// CheckName refuses what could not be a name in a network file.
func CheckName(name string) error {
	if i := strings.IndexFunc(name, func(r rune) bool { return !isNameRune(r) }); i >= 0 {
		r, _ := utf8.DecodeRuneInString(name[i:])
		return fmt.Errorf(`the name %s has %q in it; use only letters, digits, "-", "_" and "."`, source.Quote(name), r)
	} else if n := utf8.RuneCountInString(name); n == 0 || n > maxName {
		return fmt.Errorf("the name %s has %d characters; use at most %d", source.Quote(name), n, maxName)
	}
	return nil
}

// readReference reads a name that is declared elsewhere, or returns "".
func readReference(v source.Value) string {
	name, _ := v.Text("west")
	return printable(name)
}

var (
	readInt      = source.Value.Int
	readDuration = source.Value.Duration
	readBool     = source.Value.Bool
	readPair     = source.Value.Pair
	parseBool    = source.ParseBool
)

func readChoice[S ~string](v source.Value, choices []S, reserved ...string) S {
	return source.Choice(v, choices, reserved...)
}
