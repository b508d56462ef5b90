package consensus

import (
	"fmt"

	"github.com/hashicorp/raft"
)

// fsm shows a Catalog to Raft as its state machine. The catalog outlives a
// restart on its own, so what Raft replays from before its index is passed over.
type fsm struct{ c *Catalog }

var _ raft.BatchingFSM = fsm{}

func (f fsm) Apply(entry *raft.Log) any { return f.ApplyBatch([]*raft.Log{entry})[0] }

// ApplyBatch applies entries, and stores the result in one transaction.
// It answers each entry with nil, a *Refusal, a []Refusal for a batch, or the error that stops the node.
func (f fsm) ApplyBatch(entries []*raft.Log) []any {
	answers := make([]any, len(entries))
	err := f.c.update(func() error { return f.applyAndStore(entries, answers) })
	if err != nil {
		for i := range answers {
			answers[i] = err
		}
	}
	return answers
}

// applyAndStore puts the answer to each entry into answers. The caller holds the catalog's lock.
func (f fsm) applyAndStore(entries []*raft.Log, answers []any) error {
	s := f.c.s
	stored := s.index
	for i, entry := range entries {
		if entry.Index <= stored {
			continue
		}
		answer, err := s.applyEntry(entry)
		if err != nil {
			return err
		}
		s.advanceTo(entry.Index)
		answers[i] = answer
	}

	if s.index == stored {
		return nil
	}
	if len(s.sets.dirty) > f.c.maxSavedSets {
		s.sets.forgetChanges()
		s.flush()
		return f.c.store.ReplaceCatalog(s.index, s.export().Records())
	}
	return f.c.store.SaveChanges(s.index, s.flush())
}

// applyEntry applies a command or a change of members. After an error the node
// must stop: to pass over an entry that other nodes apply would split the catalog.
func (s *state) applyEntry(entry *raft.Log) (answer any, err error) {
	if entry.Type == raft.LogConfiguration {
		voters, nonVoters := splitServers(raft.DecodeConfiguration(entry.Data))
		s.configure(entry.Index, voters, nonVoters)
		return nil, nil
	}

	c, err := decodeCommand(entry.Data)
	if err != nil {
		return nil, fmt.Errorf("entry %d of the log is damaged, or needs a newer hllmesh: %w", entry.Index, err)
	}
	if c.Batch != nil {
		return s.applyBatch(*c.Batch), s.checkLevel()
	}
	if refusal := s.apply(c); refusal != nil { // A nil *Refusal would make an answer that is not nil.
		return refusal, nil
	}
	return nil, s.checkLevel()
}

func splitServers(configuration raft.Configuration) (voters, nonVoters []string) {
	for _, server := range configuration.Servers {
		if server.Suffrage == raft.Voter {
			voters = append(voters, string(server.ID))
		} else {
			nonVoters = append(nonVoters, string(server.ID))
		}
	}
	return voters, nonVoters
}
