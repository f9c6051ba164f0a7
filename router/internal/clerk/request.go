package clerk

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
	"golang.org/x/text/unicode/norm"
)

const largestRequest = 64 << 10

var (
	classKeys = []string{"name", "links", "match", "rate", "limit", "delay", "packet", "tag", "from", "to"}

	// ops has the keys of each. The first of them, if any, is needed.
	ops = map[string][]string{
		"links": nil, "classes": nil, "counters": nil, "events": nil, "route": {"to"},
		"add": classKeys, "change": classKeys, "remove": {"name"},
	}
)

// A request has each value as the network file would write it.
type request struct {
	op    string
	text  map[string]string
	links []string
}

func readRequest(from io.Reader) (r request, err error) {
	limited := &io.LimitedReader{R: from, N: largestRequest}
	d := json.NewDecoder(bufio.NewReader(transform.NewReader(limited, unicode.BOMOverride(transform.Nop))))
	fields, err := readObject(d)
	if err != nil && limited.N == 0 {
		return r, fmt.Errorf("a request can have %d bytes at most", largestRequest)
	} else if err != nil {
		return r, fmt.Errorf(`%w; send one JSON object, such as {"op": "links"}`, err)
	}
	op, _ := scalar(fields["op"])
	r.op, r.text = strings.ToLower(op), make(map[string]string)
	keys, known := ops[r.op]
	if !known {
		return r, fmt.Errorf(`"op" is %.40q; choose from %s`, op, strings.Join(slices.Sorted(maps.Keys(ops)), ", "))
	}
	for _, key := range slices.Sorted(maps.Keys(fields)) {
		switch value := fields[key]; {
		case key == "op" || string(value) == "null":
		case !slices.Contains(keys, key) && string(value) == `""`:
		case !slices.Contains(keys, key):
			return r, fmt.Errorf("%s takes no %.40q; its keys are %s", r.op, key, strings.Join(append([]string{"op"}, keys...), ", "))
		case key == "links":
			r.links, err = several(value)
		case key == "match" && value[0] == '{':
			r.text[key], err = matchText(value)
		default:
			r.text[key], err = scalar(value)
		}
		if err != nil {
			return r, fmt.Errorf("%s: %w", key, err)
		}
	}
	if keys != nil && r.text[keys[0]] == "" {
		return r, fmt.Errorf("%s needs %q", r.op, keys[0])
	}
	return r, nil
}

// readObject refuses a key that comes twice, where package json would take the last.
func readObject(d *json.Decoder) (map[string]json.RawMessage, error) {
	if token, err := d.Token(); err != nil || token != json.Delim('{') {
		return nil, errors.New("that is no object")
	}
	fields := make(map[string]json.RawMessage)
	for d.More() {
		var value json.RawMessage
		token, err := d.Token()
		if err == nil {
			err = d.Decode(&value)
		}
		key, _ := token.(string)
		if key = strings.ToLower(strings.TrimSpace(key)); err != nil {
			return nil, fmt.Errorf("near byte %d: %w", d.InputOffset(), err)
		} else if fields[key] != nil {
			return nil, fmt.Errorf("%.40q comes twice", key)
		}
		fields[key] = value
	}
	if _, err := d.Token(); err != nil {
		return nil, errors.New("the object does not end")
	}
	return fields, nil
}

func scalar(value json.RawMessage) (text string, err error) {
	var number json.Number
	if json.Unmarshal(value, &text) == nil {
		return norm.NFC.String(strings.TrimSpace(text)), nil
	} else if json.Unmarshal(value, &number) == nil {
		return number.String(), nil
	}
	return "", fmt.Errorf("%.40s is neither a string nor a number", value)
}

func several(value json.RawMessage) (all []string, err error) {
	items := []json.RawMessage{value}
	if value[0] == '[' && (json.Unmarshal(slices.Clone(value), &items) != nil || len(items) == 0) {
		return nil, errors.New("the list is empty; give it a value, or leave it out")
	}
	for _, item := range items {
		text, err := scalar(item)
		if err != nil {
			return nil, err
		}
		all = append(all, text)
	}
	return all, nil
}

// matchText takes a match as the network file has it.
func matchText(object json.RawMessage) (string, error) {
	fields, err := readObject(json.NewDecoder(strings.NewReader(string(object))))
	if err != nil || len(fields) == 0 {
		return "all", err
	}
	var parts []string
	for _, key := range slices.Sorted(maps.Keys(fields)) {
		values, err := several(fields[key])
		if err == nil && strings.ContainsAny(key+strings.Join(values, ""), "=,") {
			err = errors.New("write several values as a list")
		}
		if err != nil {
			return "", fmt.Errorf("%.40s: %w", key, err)
		}
		parts = append(parts, key+"="+strings.Join(values, ","))
	}
	return strings.Join(parts, ","), nil
}
