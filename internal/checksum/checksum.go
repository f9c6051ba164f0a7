// Package checksum is the Internet checksum of RFC 1071.
package checksum

// Of returns that of the parts in a row. Only the last part may have an odd length.
func Of(parts ...[]byte) uint16 {
	var sum uint32
	for _, part := range parts {
		for i, b := range part {
			sum += uint32(b) << (8 * (1 - i%2))
		}
	}
	for sum > 0xffff {
		sum = sum>>16 + sum&0xffff
	}
	return ^uint16(sum)
}
