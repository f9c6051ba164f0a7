package source

// Plain returns a file as it is read: UTF-8 with no byte-order mark, whose lines end
// in \n. The positions of problems count in that. A damaged file may come back empty.
func Plain(data []byte) []byte {
	text, _ := NewFile("").decode(data)
	return text
}
