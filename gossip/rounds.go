package gossip

import (
	"context"
	"sync"
	"time"
)

// maxRoundDelay is how long a round waits for an earlier one to end. Meanwhile more requests
// join it. The wait has a limit, so that a round that hangs does not add its timeout to the next.
const maxRoundDelay = 20 * time.Millisecond

// rounds gathers the items of many requests, and makes one round trip to a majority for each gathering.
//
// A round is sent after all its requests have joined it. So it shows each of them every change
// that was answered before that request arrived, as a round trip of its own would.
type rounds[Item Key | Record] struct {
	// send makes a round trip. It must end by itself.
	send func([]Item) error
	// underWay has an element for each round that has been sent in its turn, and has not ended.
	underWay chan struct{}

	// mu guards next, the round that new requests join because it has not been sent yet. That is nil if there is none.
	mu   sync.Mutex
	next *round[Item]
}

// A round is one round trip. Its err may be read once done is closed.
type round[Item Key | Record] struct {
	items []Item
	done  chan struct{}
	err   error
}

func newRounds[Item Key | Record](atOnce int, send func([]Item) error) *rounds[Item] {
	return &rounds[Item]{send: send, underWay: make(chan struct{}, atOnce)}
}

// join returns the result of a round trip with the items, which began after the call.
func (r *rounds[Item]) join(ctx context.Context, items []Item) error {
	r.mu.Lock()
	if r.next == nil {
		r.next = &round[Item]{done: make(chan struct{})}
		go r.run(r.next)
	}
	joined := r.next
	joined.items = append(joined.items, items...)
	r.mu.Unlock()

	select {
	case <-joined.done:
		return joined.err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// run waits for a round's turn, closes it to new requests, and sends it.
func (r *rounds[Item]) run(next *round[Item]) {
	defer close(next.done)
	select {
	case r.underWay <- struct{}{}:
		defer func() { <-r.underWay }()
	case <-time.After(maxRoundDelay):
	}

	r.mu.Lock()
	r.next = nil
	r.mu.Unlock()
	next.err = r.send(next.items)
}
