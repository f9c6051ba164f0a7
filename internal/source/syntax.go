package source

import (
	"bytes"
	"reflect"
	"regexp"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"
)

const tooDeep = "values are nested too deeply here; close the brackets, or indent less"

// The parser's marks: where it gave up, where the unfinished thing began, and
// what it had last understood.
var (
	problemMark = []string{"parser", "parser", "problem_mark"}
	contextMark = []string{"parser", "parser", "context_mark"}
	eventMark   = []string{"parser", "event", "start_mark"}
)

// syntaxErrors translates the parser's complaints, each known by how it starts.
var syntaxErrors = []struct {
	complaint string
	mark      []string
	message   string
}{
	{"did not find expected ',' or ']'", contextMark, `this "[" is not closed; put "," between its items and "]" after the last`},
	{"did not find expected ',' or '}'", contextMark, `this "{" is not closed; put "," between its entries and "}" after the last`},
	{"found unexpected end of stream", contextMark, "this quotation mark is not closed; add the other one"},
	{"found unexpected document indicator", contextMark, "this quotation mark is not closed; add the other one"},
	{"found unknown escape character", problemMark, "a backslash in double quotes starts an escape; use single quotes"},
	{"could not find expected ':'", contextMark, `this is not "key: value"; put a colon and a space after the key`},
	{"did not find expected key", problemMark, "this doesn't line up with the keys above it; check its indentation, and the brackets and quotes before it"},
	{"did not find expected '-' indicator", problemMark, `this doesn't line up with the list above it; indent it, or start it with "- "`},
	{"did not find expected node content", problemMark, "a value is missing here; add it, or close the bracket before it"},
	{"mapping values are not allowed", problemMark, `a key can't start here; give it its own line, indented like its neighbours, and check that the key before it has ": "`},
	{"block sequence entries are not allowed", problemMark, `a list can't start here; put each "- " on its own line`},
	{"found character that cannot start any token", problemMark, "a value can't start with this character; remove it, or put the value in quotes"},
	{"unknown anchor", eventMark, `this alias has no anchor; mark a value above it with "&" and the same name`},
	{"exceeded max depth", problemMark, tooDeep},
}

var complaintPrefix = regexp.MustCompile(`^yaml: (line \d+: )?`)

func (f *File) explainSyntax(text []byte, decoder *yaml.Decoder, err error) {
	complaint := complaintPrefix.ReplaceAllString(err.Error(), "")
	at := readMark(decoder, problemMark)
	switch rest := textFrom(text, at); {
	case bytes.HasPrefix(rest, []byte("\t")):
		f.errorf(at, "YAML can't be indented with a tab; use spaces")
		return
	case bytes.HasPrefix(rest, []byte("```")):
		f.errorf(at, "this is a Markdown code fence; remove the lines that start with ```")
		return
	}
	for _, e := range syntaxErrors {
		if strings.HasPrefix(complaint, e.complaint) {
			if at = readMark(decoder, e.mark); len(textFrom(text, at)) == 0 {
				at = positionAfter(bytes.TrimSuffix(text, []byte("\n"))) // not on a line that the file lacks
			}
			f.errorf(at, "%s", e.message)
			return
		}
	}
	f.errorf(at, "this is not valid YAML (%s); check the punctuation here, or put the value in quotes", complaint)
}

// readMark looks inside the decoder, because its errors have no column, and
// their line is often that of the enclosing block.
func readMark(decoder *yaml.Decoder, path []string) position {
	mark := reflect.ValueOf(decoder)
	for _, field := range path {
		if mark = reflect.Indirect(mark).FieldByName(field); !mark.IsValid() {
			return start
		}
	}
	return position{int32(mark.FieldByName("line").Int() + 1), int32(mark.FieldByName("column").Int() + 1)}
}

// textFrom returns the text from a position on.
func textFrom(text []byte, at position) []byte {
	for range at.line - 1 {
		_, text, _ = bytes.Cut(text, []byte("\n"))
	}
	for range at.column - 1 {
		_, size := utf8.DecodeRune(text)
		text = text[size:]
	}
	return text
}
