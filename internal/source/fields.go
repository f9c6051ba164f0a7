package source

import (
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// Keys are those of one kind of mapping, in lower case.
type Keys struct {
	Of       string // "a link"
	Known    []string
	Reserved []string // meaningful, but not supported in this release
}

// Fields are the values of a mapping with fixed keys.
type Fields struct {
	mapping Value
	keys    *Keys
	entries []entry
}

// Fields reads a mapping whose keys may be in any letter case, and reports
// those that aren't known. A misspelt key is then read as what it must have
// meant, so that it isn't also reported as missing.
func (v Value) Fields(keys *Keys) Fields {
	var entries, misspelt []entry
	for _, e := range joinCommas(v.entries(true)) {
		key := v.child(e.key, "key")
		switch {
		case slices.Contains(keys.Known, e.name):
			entries = append(entries, e)
		case slices.Contains(keys.Reserved, e.name):
			key.Errorf("%q on %s is not supported in this release; remove it", e.name, keys.Of)
			entries = append(entries, e)
		case strings.Contains(e.name, ":"):
			key.Errorf("%s is read as one word; put a space after the colon", key)
			name, _, _ := strings.Cut(e.name, ":")
			misspelt = append(misspelt, entry{name: name})
		default:
			if e.name = key.Unknown("key", slices.Values(keys.Known)); e.name != "" {
				misspelt = append(misspelt, e)
			}
		}
	}
	return Fields{v, keys, append(entries, misspelt...)}
}

// joinCommas mends {rate: 1,5Mbit}, which YAML reads as a rate of 1 and a key
// 5Mbit, so that the complaint is about what the user wrote.
func joinCommas(entries []entry) []entry {
	joined := entries[:0]
	for _, e := range entries {
		if len(joined) > 0 && isNull(e.value) && e.name[0] >= '0' && e.name[0] <= '9' {
			last := &joined[len(joined)-1]
			if n := *last.value; n.Kind == yaml.ScalarNode && n.Line == e.key.Line && n.Column+len(n.Value)+1 == e.key.Column && len(n.Value) < maxText {
				n.Value += "," + e.key.Value
				last.value = &n
				continue
			}
		}
		joined = append(joined, e)
	}
	return joined
}

// Get returns the value of a key, given or not.
func (f Fields) Get(key string) Value {
	for _, e := range f.entries {
		if e.name == key && e.value != nil {
			return f.mapping.child(e.value, key)
		}
	}
	return Value{}
}

// Need is like Get, but reports a key that is left out.
func (f Fields) Need(key, example string) Value {
	if f.mapping.IsMapping() && !slices.ContainsFunc(f.entries, func(e entry) bool { return e.name == key }) {
		// The key is part of the format, since each missing key is a problem of its own.
		f.mapping.Errorf(`%s needs "`+key+`"; add, for example, "%s: %s"`, f.keys.Of, key, example)
	}
	return f.Get(key)
}
