package capture

import "encoding/binary"

// The few blocks of pcapng that a capture needs (draft-ietf-opsawg-pcapng §4).
const (
	sectionBlock, interfaceBlock, packetBlock = 0x0a0d0d0a, 1, 6

	endOption, nameOption, resolutionOption, flagsOption = 0, 2, 9, 2
)

var order = binary.LittleEndian

func appendHeader(b []byte, interfaces []string, snaplen int) []byte {
	const byteOrder, version, unknownLength = 0x1a2b3c4d, 1, 1<<64 - 1
	const ethernet, nanoseconds = 1, 9
	b = appendBlock(b, sectionBlock, func(b []byte) []byte {
		return order.AppendUint64(order.AppendUint32(order.AppendUint32(b, byteOrder), version), unknownLength)
	})
	for _, name := range interfaces {
		b = appendBlock(b, interfaceBlock, func(b []byte) []byte {
			b = order.AppendUint32(order.AppendUint32(b, ethernet), uint32(snaplen))
			return appendOption(appendOption(b, nameOption, []byte(name)...), resolutionOption, nanoseconds)
		})
	}
	return b
}

func appendPacket(b []byte, source int, p *packet) []byte {
	const inbound, outbound = 1, 2
	direction := byte(inbound)
	if p.isSent {
		direction = outbound
	}
	return appendBlock(b, packetBlock, func(b []byte) []byte {
		for _, word := range []int64{int64(source), p.time >> 32, p.time, int64(len(p.data)), int64(p.length)} {
			b = order.AppendUint32(b, uint32(word))
		}
		return appendOption(appendPadded(b, p.data), flagsOption, direction, 0, 0, 0)
	})
}

// appendBlock puts what body appends between two copies of the block's length.
func appendBlock(b []byte, kind uint32, body func([]byte) []byte) []byte {
	start := len(b)
	b = appendOption(body(order.AppendUint32(order.AppendUint32(b, kind), 0)), endOption)
	length := uint32(len(b) - start + 4)
	order.PutUint32(b[start+4:], length)
	return order.AppendUint32(b, length)
}

func appendOption(b []byte, code uint16, value ...byte) []byte {
	return appendPadded(order.AppendUint16(order.AppendUint16(b, code), uint16(len(value))), value)
}

func appendPadded(b, data []byte) []byte {
	return append(append(b, data...), make([]byte, -len(data)&3)...)
}
