package ipsec

import (
	"bytes"
	"encoding/json"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/vns-router/vns/internal/keying"
)

func readFrom(data []byte) ([]entry, error) {
	return keying.NewReader[entry](protocol, bytes.NewReader(data)).Read()
}

func TestBadMessagesAreRefused(t *testing.T) {
	for text, want := range map[string]string{
		``:               "EOF",
		`null`:           "speaks version 0",
		`{"version": 2}`: "speaks version 2 of the key protocol, and this one 1",
		`{"version": 1, "tunnels": [{"spi": 4294967296}]}`:                       "cannot unmarshal number",
		`{"version": 1, "tunnels": [` + strings.Repeat("{},", maxBatch) + `{}]}`: "257 tunnels at once",
		strings.Repeat(" ", keying.MaxBytes) + `{"version": 1}`:                  "EOF",
	} {
		if _, err := readFrom([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.50q gave %v, want %q", text, err, want)
		}
	}
}

func TestLargestAgreementFitsASession(t *testing.T) {
	name := strings.Repeat("𐐀", 63)
	entries := slices.Repeat([]entry{{tunnelName{name, 65535, name, name}, 1<<32 - 1, errNotPlanned.Error(), 1<<64 - 2, slices.Repeat([]uint32{1<<32 - 1}, 63)}}, maxBatch)
	data, err := json.Marshal(keying.Message[entry]{Version: protocolVersion, Tunnels: entries})
	if err != nil {
		t.Fatal(err)
	}
	s := keying.NewReader[entry](protocol, bytes.NewReader(bytes.Repeat(data, 2)))
	for range 2 {
		if got, err := s.Read(); err != nil || !reflect.DeepEqual(got, entries) {
			t.Errorf("got %d entries, %v", len(got), err)
		}
	}
}

func FuzzRead(f *testing.F) {
	f.Add([]byte(`{"version":1,"tunnels":[{"vpn":"acme","id":10,"from":"a","to":"b","spi":256}]}`))
	f.Add([]byte(`{"version":1,"tunnels":[{"refused":"\ud800"},null],"later":[]}`))
	f.Add([]byte(`{"version":2`))
	f.Fuzz(func(t *testing.T, data []byte) {
		entries, err := readFrom(data)
		if err != nil {
			if entries != nil {
				t.Fatalf("got entries beside %v", err)
			}
			return
		}
		again, err := json.Marshal(keying.Message[entry]{Version: protocolVersion, Tunnels: entries})
		if err != nil {
			t.Fatal(err)
		}
		if got, err := readFrom(again); err != nil || len(got) > maxBatch || !cmp.Equal(got, entries, cmpopts.EquateEmpty(), cmp.AllowUnexported(entry{})) {
			t.Fatalf("%+v came back as %+v, %v", entries, got, err)
		}
	})
}
