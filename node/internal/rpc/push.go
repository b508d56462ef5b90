package rpc

import (
	"encoding/binary"
	"errors"

	"github.com/hllmesh/hllmesh/gossip"
)

// A push has thousands of small records, on which msgpack would spend more time than the rest of the write. On a stream it is
//
//	index, 8 bytes | for each record: key, 25 bytes | length of its data, as a uvarint | data
const keySize = len(gossip.Key{})

var errPushCutShort = errors.New("malformed message: a push is cut short")

func appendPush(frame []byte, r *gossip.PushRequest) []byte {
	frame = binary.BigEndian.AppendUint64(frame, r.Index)
	for i := range r.Records {
		record := &r.Records[i]
		frame = append(frame, record.Key[:]...)
		frame = binary.AppendUvarint(frame, uint64(len(record.Data)))
		frame = append(frame, record.Data...)
	}
	return frame
}

// parsePush returns a request whose records lie in the body.
func parsePush(body []byte) (*gossip.PushRequest, error) {
	const indexSize = 8
	if len(body) < indexSize {
		return nil, errPushCutShort
	}
	r := &gossip.PushRequest{Index: binary.BigEndian.Uint64(body)}

	const smallestRecord, usualRecords = keySize + 8, 10_000
	r.Records = make([]gossip.Record, 0, min(len(body)/smallestRecord, usualRecords))
	for rest := body[indexSize:]; len(rest) > 0; {
		if len(rest) < keySize {
			return nil, errPushCutShort
		}
		length, lengthSize := binary.Uvarint(rest[keySize:])
		start := keySize + lengthSize
		if lengthSize <= 0 || length > uint64(len(rest)-start) {
			return nil, errPushCutShort
		}
		end := start + int(length)
		r.Records = append(r.Records, gossip.Record{Key: gossip.Key(rest), Data: rest[start:end:end]})
		rest = rest[end:]
	}
	return r, nil
}
