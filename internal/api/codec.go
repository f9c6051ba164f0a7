package api

import (
	"fmt"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
)

// JSON writes every field, also those that are zero, under its name in the
// .proto file. The API and --json both use it.
var JSON = protojson.MarshalOptions{UseProtoNames: true, EmitUnpopulated: true}

// HandlerOptions are those of a service that people call with curl.
func HandlerOptions(largestRequest int) connect.HandlerOption {
	return connect.WithHandlerOptions(
		connect.WithReadMaxBytes(largestRequest),
		connect.WithCodec(jsonCodec("json")), connect.WithCodec(jsonCodec("json; charset=utf-8")))
}

// A jsonCodec refuses fields that it doesn't know, where Connect's own would
// ignore a misspelt condition and apply all the same.
type jsonCodec string

func (c jsonCodec) Name() string { return string(c) }

func (jsonCodec) Marshal(m any) ([]byte, error) {
	return JSON.Marshal(m.(proto.Message))
}

func (jsonCodec) Unmarshal(data []byte, m any) error {
	if len(data) == 0 {
		return nil
	}
	if err := protojson.Unmarshal(data, m.(proto.Message)); err != nil {
		return fmt.Errorf("%w; see docs/api.md", err)
	}
	return nil
}
