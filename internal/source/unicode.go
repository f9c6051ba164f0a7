package source

import "bytes"

// Unicode converts a file that is not YAML from UTF-16 or UTF-32, drops its
// byte-order mark, and ends its lines in \n. Without such a mark of Unicode,
// the bytes may be in any encoding. If they are damaged, text is what comes before.
func Unicode(data []byte) (text []byte, marked, ok bool) {
	text, ok = data, true
	width, order := detectEncoding(data)
	if width > 1 {
		text, ok = toUTF8(data, width, order)
	}
	bare := bytes.TrimLeft(text, "\ufeff")
	marked = width > 1 || len(bare) < len(text)
	if bytes.IndexByte(bare, '\r') >= 0 {
		bare = unifyLineEnds(bare)
	}
	return bare, marked, ok
}
