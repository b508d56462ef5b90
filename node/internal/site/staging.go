package site

import (
	"context"
	"crypto/rand"
	"time"

	"github.com/hllmesh/hllmesh/consensus"
)

// maxStaging is how long a change may take to store what it has staged. The leader then gives it up.
const maxStaging = 10 * time.Minute

// withStage makes a change that brings many bytes. It has the catalog make room for them. Store
// then writes them to a majority, and returns the command that makes them show.
func (s *Site) withStage(ctx context.Context, stage consensus.Stage, store func(id string) (consensus.Command, error)) error {
	stage.ID = rand.Text()
	if _, err := s.propose(ctx, consensus.Command{Stage: &stage}); err != nil {
		return err
	}
	show, err := store(stage.ID)
	if err == nil {
		_, err = s.propose(ctx, show)
	}
	if err == nil {
		return nil
	}

	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
	defer cancel()
	_ = s.unstage(ctx, stage.ID) // If this fails, the leader does it later.
	return err
}

func (s *Site) unstage(ctx context.Context, id string) error {
	_, err := s.propose(ctx, consensus.Command{Unstage: &consensus.Unstage{ID: id}})
	return err
}

// unstageAbandoned frees what nodes have staged and, as after a crash, never made show.
func (s *Site) unstageAbandoned(ctx context.Context) error {
	for _, id := range s.Catalog.StagedBefore(time.Now().Add(-maxStaging)) {
		if err := s.unstage(ctx, id); err != nil {
			return err
		}
	}
	return nil
}
