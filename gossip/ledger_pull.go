package gossip

// While increments are under way, two copies of a ledger nearly always differ, and every quorum read finds that.
// So a node that pulls a ledger sends its summary, and gets only the additions that it lacks.

// summariesOf returns those of the ledgers among some versions, by their index. A ledger
// without one is pulled whole. That is so in a mixed site, and for those beyond a message's worth.
func (s *store) summariesOf(versions []Version) (summaries map[int][]byte, err error) {
	room := maxMessageBytes
	for i, v := range versions {
		if v.Key.Kind() != Ledger {
			continue
		}
		ledger, err := s.ledger(v.Key)
		if err != nil {
			return nil, err
		}
		summary := ledger.Summary()
		if summary == nil || len(summary) > room {
			continue
		}

		if summaries == nil {
			summaries = make(map[int][]byte)
		}
		summaries[i] = summary
		room -= len(summary)
	}
	return summaries, nil
}

// encodedSince returns what the ledger under a key has beyond a summary, as a record's data, or nil for nothing.
func (s *store) encodedSince(k Key, summary []byte) ([]byte, error) {
	ledger, err := s.ledger(k)
	if err != nil {
		return nil, err
	}
	delta, err := ledger.Since(summary)
	if err != nil || len(delta.Nodes()) == 0 {
		return nil, err
	}
	return delta.Encode(), nil
}
