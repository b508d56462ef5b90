package countmin_test

import (
	"bytes"
	"testing"

	"github.com/hllmesh/hllmesh/hllset/countmin"
)

func TestALedgerKeepsItsRequestsThroughEncoding(t *testing.T) {
	counts := sketch(countmin.Spec{Width: 8, Depth: 2, Ranges: true}, map[int64]uint64{5: 2})
	ledger := new(countmin.Ledger)
	for request := range uint64(countmin.Remembered + 1) {
		ledger = must(ledger.Add("writer", request+1, counts))
	}
	data := ledger.Encode()

	decoded := must(countmin.DecodeLedger(data))
	if !bytes.Equal(decoded.Encode(), data) {
		t.Error("the ledger has changed")
	}
	if _, found := decoded.WriterOf(1); found {
		t.Error("the oldest request is still remembered")
	}
	if writer, _ := decoded.WriterOf(2); writer != "writer" {
		t.Errorf("the second request is of %q", writer)
	}
	if _, err := countmin.DecodeLedger(data[:len(data)-1]); err == nil {
		t.Error("a ledger that is cut short passes")
	}
}
