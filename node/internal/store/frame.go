package store

import (
	"bytes"
	"crypto/subtle"
	"encoding/binary"
	"hash/crc32"
)

// A frame is one write to a log: a header, and records padded to a multiple of the header's size.
//
// After a crash, a bad last frame is either a torn write, which was never acknowledged, or an
// acknowledged one that is damaged (Alagappan and others, "Protocol-Aware Recovery for
// Consensus-Based Storage", FAST 2018). The layout tells which. Frames are written over zeros, and a
// disk writes a sector whole or not at all, so a torn frame has a sector of zeros. A whole frame never
// does: each sector that it touches has at least 32 of its bytes, and its records are masked by
// XOR with frameMask, so that zeros in the data are not zeros on disk.
const (
	frameMagic  = "\xf7LG2"
	frameHeader = 32
	frameMask   = 0xa5
	sectorSize  = 512
)

// A header begins a frame.
type header struct {
	// number is the frame's own, and previous is that of the last acknowledged frame before it.
	number, previous uint64
	// length is that of the records, and checksum covers them as they are stored: padded and masked.
	length   int
	checksum uint32
}

// padded rounds a length up to a multiple of the header's size.
func padded(length int) int { return (length + frameHeader - 1) / frameHeader * frameHeader }

// masks is the mask many times over, so that toggleMask works on a block at a time.
var masks = bytes.Repeat([]byte{frameMask}, 4096)

// toggleMask masks bytes, or takes the mask off.
func toggleMask(data []byte) {
	for len(data) > 0 {
		data = data[subtle.XORBytes(data, data, masks):]
	}
}

// finishFrame takes room for a header followed by records. It pads and masks the records, and fills in the header.
func finishFrame(frame []byte, number, previous uint64) []byte {
	length := len(frame) - frameHeader
	frame = append(frame, make([]byte, padded(length)-length)...)
	body := frame[frameHeader:]
	toggleMask(body)

	copy(frame, frameMagic)
	binary.BigEndian.PutUint32(frame[4:], uint32(length))
	binary.BigEndian.PutUint64(frame[8:], number)
	binary.BigEndian.PutUint64(frame[16:], previous)
	binary.BigEndian.PutUint32(frame[24:], crc32.Checksum(body, castagnoli))
	binary.BigEndian.PutUint32(frame[28:], crc32.Checksum(frame[:28], castagnoli))
	return frame
}

func readHeader(data []byte) (h header, intact bool) {
	if len(data) < frameHeader || string(data[:4]) != frameMagic {
		return header{}, false
	}
	if binary.BigEndian.Uint32(data[28:]) != crc32.Checksum(data[:28], castagnoli) {
		return header{}, false
	}
	return header{
		length:   int(binary.BigEndian.Uint32(data[4:])),
		number:   binary.BigEndian.Uint64(data[8:]),
		previous: binary.BigEndian.Uint64(data[16:]),
		checksum: binary.BigEndian.Uint32(data[24:]),
	}, true
}

// A parsedFrame is what was found at one place in a log.
type parsedFrame struct {
	header
	// records is nil unless the frame is intact.
	records []byte
	// size is how long the frame says that it is. If its header is bad too, it is the size of a header.
	size int
	// next is how many bytes further on to look for the next frame.
	next int
}

// frameAt reads the frame at the start of data, and takes its mask off in place.
func frameAt(data []byte) parsedFrame {
	h, intact := readHeader(data)
	f := parsedFrame{header: h, size: frameHeader + padded(h.length), next: frameHeader}
	if !intact || f.size > len(data) || crc32.Checksum(data[frameHeader:f.size], castagnoli) != h.checksum {
		return f
	}
	f.records = data[frameHeader:][:h.length]
	f.next = f.size
	toggleMask(f.records)
	return f
}

// isTorn reports whether some sector of the bad frame at log[start:end] was never written.
func isTorn(log []byte, start, end int) bool {
	if end > len(log) {
		return true
	}
	for start < end {
		sectorEnd := start - start%sectorSize + sectorSize
		part := log[start:min(end, sectorEnd)]
		if len(bytes.TrimLeft(part, "\x00")) == 0 {
			return true
		}
		start += len(part)
	}
	return false
}

// appendSized appends some data to a frame's records, after its length.
func appendSized[Data string | []byte](records []byte, data Data) []byte {
	return append(binary.AppendUvarint(records, uint64(len(data))), data...)
}

// cutSized is the inverse of appendSized.
func cutSized(records []byte) (data, rest []byte, err error) {
	size, n := binary.Uvarint(records)
	if n <= 0 || size > uint64(len(records)-n) {
		return nil, nil, damaged("a log")
	}
	return records[n:][:size], records[n:][size:], nil
}
