package source

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"go.yaml.in/yaml/v3"
)

// read returns a file's nested mappings in one line, or else its problems.
func read(data string) string {
	f := NewFile("f")
	text := flat(f.Parse([]byte(data), 64<<20))
	if err := f.Err(); err != nil {
		return err.Error()
	}
	return text
}

func flat(v Value) string {
	if v.Given() && v.node.Kind != yaml.MappingNode {
		text, _ := v.Text("1")
		return text
	}
	var entries []string
	for key, value := range v.Entries() {
		entries = append(entries, flat(key)+"="+flat(value))
	}
	return "{" + strings.Join(entries, " ") + "}"
}

func check(t *testing.T, tests map[string]string) {
	t.Helper()
	for data, want := range tests {
		if got := read(data); got != want {
			t.Errorf("%.80q:\n got %s\nwant %s", data, got, want)
		}
	}
}

func wide(text string, width int, order binary.AppendByteOrder) string {
	var data []byte
	if width == 2 {
		for _, unit := range utf16.Encode([]rune(text)) {
			data = order.AppendUint16(data, unit)
		}
		return string(data)
	}
	for _, r := range text {
		data = order.AppendUint32(data, uint32(r))
	}
	return string(data)
}

func TestEncodings(t *testing.T) {
	const text, want = "a:\n  é: 𠮷\n", "{a={é=𠮷}}"
	texts := []string{
		text, "\ufeff" + text, "---\n" + text + "---\n", "%YAML 1.1\n---\n" + text + "...\n",
		strings.ReplaceAll(text, "\n", "\r\n"), strings.ReplaceAll(text, "\n", "\r"),
		strings.ReplaceAll(text, " ", "\u00a0"), strings.ReplaceAll(text, "é", "e\u0301"),
		strings.ReplaceAll(text, "\n", "\t\n\t\n\t# note\n"),
	}
	for _, text := range texts {
		check(t, map[string]string{text: want})
		for _, order := range []binary.AppendByteOrder{binary.LittleEndian, binary.BigEndian} {
			check(t, map[string]string{wide(text, 2, order): want, wide(text, 4, order): want})
		}
	}
	utf16 := wide("a: 1\nb: 𠮷", 2, binary.LittleEndian)
	check(t, map[string]string{
		"a: 1\r\né: Zo\xeb\r\n": "f:2:6: byte 0xEB is not valid UTF-8; save the file as UTF-8",
		"a: 1\rb: \x1b[2J":      "f:2:4: the control character U+001B can't be in a text file; remove it",
		"# a\u2028b: 1":         "f:1:4: the control character U+2028 can't be in a text file; remove it",
		utf16[:len(utf16)-2]:    "f:2:4: the file starts as UTF-16, but is cut short or damaged here; save it as UTF-8",
		utf16[:len(utf16)-5]:    "f:2:3: the file starts as UTF-16, but is cut short or damaged here; save it as UTF-8",
	})
}

// These also pin the parser's private fields, from which the positions come.
func TestSyntaxErrors(t *testing.T) {
	check(t, map[string]string{
		"# nothing":              `f:1:1: the file is empty; it needs at least "version: 1" and "routers"`,
		"a:\n\tb: 1":             "f:2:1: YAML can't be indented with a tab; use spaces",
		"a:\n  b: 1\n\tc: 2":     "f:3:1: YAML can't be indented with a tab; use spaces",
		"a: 1\nb: [x, y\nc: 2":   `f:2:4: this "[" is not closed; put "," between its items and "]" after the last`,
		"a: 1\nb: {x: y\nc: 2":   `f:2:4: this "{" is not closed; put "," between its entries and "}" after the last`,
		"a: 1\nb: 'x\nc: 2":      "f:2:4: this quotation mark is not closed; add the other one",
		"a: 1\nb\nc: 2":          `f:2:1: this is not "key: value"; put a colon and a space after the key`,
		"a:\n  b: {}\n c: 2":     "f:3:2: this doesn't line up with the keys above it; check its indentation, and the brackets and quotes before it",
		"a: 1\nb: *x":            `f:2:4: this alias has no anchor; mark a value above it with "&" and the same name`,
		"a: @x":                  "f:1:4: a value can't start with this character; remove it, or put the value in quotes",
		"```yaml\na: 1\n```":     "f:1:1: this is a Markdown code fence; remove the lines that start with ```",
		"a: 1\n---\nb: 2":        `f:2:1: a second YAML document starts here; remove the "---" and join the two`,
		"a: !include other.yaml": `f:1:4: the YAML tag "!include" has no meaning here; remove it`,
		"a: ? b":                 "f:1:4: this is not valid YAML (mapping keys are not allowed in this context); check the punctuation here, or put the value in quotes",
	})
}

func TestMergeKeys(t *testing.T) {
	check(t, map[string]string{
		"a: &a {x: 1, y: 1}\nb: {<<: *a, y: 2}":                       "{a={x=1 y=1} b={x=1 y=2}}",
		"a: &a {x: 1, y: 1}\nb: {y: 2, <<: *a}":                       "{a={x=1 y=1} b={y=2 x=1}}",
		"a: &a {x: 1}\nb: &b {x: 2, y: 2}\nc: {<<: [*a, *b]}":         "{a={x=1} b={x=2 y=2} c={x=1 y=2}}",
		"a: &a {x: 1, y: 1}\nb: &b {<<: *a, y: 2}\nc: {<<: [*b, *a]}": "{a={x=1 y=1} b={x=1 y=2} c={x=1 y=2}}",
		"a: &a {x: 1, x: 2}\nb: *a\nc: {<<: *a}":                      `f:1:14: key "x" is already on line 1; keep only one`,
		"a: {<<: defaults}":                                           `f:1:9: "<<" merges "key: value" entries, but this is "defaults"; write an alias, such as *defaults`,
		"a: &a {<<: *a}":                                              `f:1:12: alias "a" is inside the value that it stands for; write that part out`,
	})
}

func TestLimits(t *testing.T) {
	bomb := func(format string) string {
		text := "a0: &a0 {x: 1}\n"
		for i := range 30 {
			text += fmt.Sprintf("a%d: &a%[1]d "+format+"\n", i+1, strings.Repeat(fmt.Sprintf("*a%d, ", i), 9))
		}
		return text
	}
	const aliases = "by here, aliases stand for more than 4000000 values, the most that VNS reads; use fewer aliases of aliases"
	check(t, map[string]string{
		bomb("[%s]"):       "f:8:15: " + aliases,
		bomb("{<<: [%s]}"): "f:8:20: " + aliases,
		"a: &a " + strings.Repeat("x", 1<<20) + "\nb: [" + strings.Repeat("*a,", 100) + "]": "f:2:188: " + aliases,

		strings.Repeat("[", 40) + strings.Repeat("]", 40): "f:1:34: " + tooDeep,
		strings.Repeat("[", 20_000):                       "f:1:10001: " + tooDeep,

		"a: [" + strings.Repeat("a,", maxMarks):        "f:1:1: the file has more than 1000000 keys and list items, the most that VNS reads; share what repeats through anchors",
		strings.Repeat("\n", maxLines+1):               "f:2000001:1: the file has more than 2000000 lines, the most that VNS reads; share what repeats through anchors",
		"a: [" + strings.Repeat("a,", maxItems) + "a]": "f:1:4: this has more than 100000 items, the most that VNS reads in one place; split it",
		"a: " + strings.Repeat("x", maxText+1):         `f:1:4: "` + strings.Repeat("x", maxQuoted) + `…" is too long; "a" needs a value such as 1`,
		"#" + strings.Repeat(",", maxMarks) + "\na: 1": "{a=1}",
	})
}

func TestOnlyTheFirstProblemsAreShown(t *testing.T) {
	for count, last := range map[int]string{maxShown: "f:100:3: bad", 150: "  and 50 more", 2 * maxCounted: "  and thousands more"} {
		f := NewFile("f")
		items, _ := f.Parse([]byte(strings.Repeat("- x\n", count)), 1<<20).List()
		values := slices.Collect(items)
		values[count/2].Errorf("bad")
		for _, v := range append(values[1:], values[0]) {
			v.Errorf("bad")
		}
		lines := strings.Split(f.Err().Error(), "\n")
		if lines[0] != "f:1:3: bad" || lines[maxShown-1] != "f:100:3: bad" || lines[len(lines)-1] != last {
			t.Errorf("%d problems: got %q", count, lines)
		}
	}
}

func TestClosest(t *testing.T) {
	choices := slices.Values([]string{"a", "b", "west", "west", "east", "router1", "router2", "bandwidth"})
	for word, want := range map[string]string{
		"A": "a", "WEST": "west", "wets": "west", "wes": "west", "bandwdth": "bandwidth", "bnadwith": "bandwidth", "ruter2": "router2",
		"c": "", "wast": "", "router3": "", "north": "",
	} {
		if got := closest(word, choices); got != want {
			t.Errorf("%q: got %q, want %q", word, got, want)
		}
	}
}
