package probe

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"testing"
)

// FuzzAnswered compares with the offsets that RFC 792 gives.
func FuzzAnswered(f *testing.F) {
	const (
		request = "0800e5c412340007"
		reply   = "0000edc412340007"
		header  = "4500001c000040000101edb9c6120001c6120002"
		expired = "0b00f4ff00000000" + header
	)
	for _, seed := range []string{
		reply, reply + "abcd", expired + request, // the answers
		"", request, reply[:14], expired, expired + request[:14], expired + reply,
		"0301fcfe00000000" + header + request, // unreachable
		expired + expired + request,
	} {
		packet, err := hex.DecodeString(seed)
		if err != nil {
			f.Fatal(err)
		}
		f.Add(packet)
	}
	f.Fuzz(func(t *testing.T, packet []byte) {
		var want []byte // the identifier and the sequence number
		switch {
		case len(packet) >= 8 && packet[0] == 0:
			want = packet[4:8]
		case len(packet) >= 36 && packet[0] == 11 && packet[28] == 8:
			want = packet[32:36]
		}
		var got []byte
		echo, arrived := four.answered(packet)
		if echo != nil {
			got = binary.BigEndian.AppendUint32(nil, uint32(echo.ID)<<16|uint32(echo.Seq))
		}
		if !bytes.Equal(got, want) || arrived != (want != nil && packet[0] == 0) {
			t.Errorf("%x answers echo %x, arrived %t; want echo %x", packet, got, arrived, want)
		}
	})
}
