package timeline

import (
	"context"
	"slices"
	"time"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/access"
	"github.com/hllmesh/hllmesh/node/internal/catalog"
	"github.com/hllmesh/hllmesh/node/internal/failure"
)

// Expire gives a set a time to live, or takes that away.
func (t *Timeline) Expire(ctx context.Context, caller access.Caller, r api.ExpireRequest) error {
	if r.TTLSeconds < 0 || r.TTLSeconds > api.MaxSeconds {
		return api.Errorf(api.Invalid, "a time to live lasts from a second to a century")
	}
	changes := []ExpiryChange{{Set: r.Name}}
	// This is the voters' time. By a clock that is ahead of theirs, the set could seem to have expired already.
	var now time.Time
	if r.TTLSeconds > 0 {
		var err error
		now, err = t.catalog.Now(ctx)
		if err != nil {
			return err
		}
		changes[0].At = now.Add(time.Duration(r.TTLSeconds) * time.Second)
	}

	if err := t.changeExpiries(ctx, caller, changes, now); err != nil {
		return err
	}
	if changes[0].Refusal != nil {
		return changes[0].Refusal
	}
	if !changes[0].Made {
		return api.Errorf(api.NotFound, "there is no set %q", r.Name)
	}
	return nil
}

// An ExpiryChange gives one set another time at which it expires.
type ExpiryChange struct {
	Set string
	// At is zero for never. A time that has passed by this node's clock drops the set.
	At time.Time
	// When, if not nil, tells from the set's present time of expiry whether the change is to be made.
	When func(present time.Time) bool

	// Refusal and Made are filled in. Refusal says why the caller may not make the change.
	// Made is false too if the set is missing, or When has said no.
	Refusal error
	Made    bool
}

// ChangeExpiries makes changes in their order, and fills in what became of each. An error holds for all of them.
//
// Only the last time that a set is given takes effect. So no change of a set may follow one that drops it.
func (t *Timeline) ChangeExpiries(ctx context.Context, caller access.Caller, changes []ExpiryChange) error {
	return t.changeExpiries(ctx, caller, changes, time.Now())
}

// changeExpiries is given the present moment, by which it tells the times that have passed.
func (t *Timeline) changeExpiries(ctx context.Context, caller access.Caller, changes []ExpiryChange, now time.Time) error {
	pending := make([]*ExpiryChange, 0, len(changes))
	for i := range changes {
		change := &changes[i]
		change.Refusal = caller.CheckSets(change.Set)
		if change.Refusal == nil {
			pending = append(pending, change)
		}
	}

	hasChanged := false
	err := failure.Retry(func() error {
		commands, err := t.planExpiries(ctx, pending, now)
		if err != nil {
			return err
		}
		for _, command := range commands {
			if err := t.proposeIfUnchanged(ctx, command); err != nil {
				return err
			}
			hasChanged = true
			pending = withoutSets(pending, *command.If)
		}
		return nil
	})
	if hasChanged {
		return failure.AfterChange(err)
	}
	return err
}

// withoutSets takes out the changes to sets that a command has dealt with, so that no retry makes them again.
func withoutSets(changes []*ExpiryChange, done []consensus.Seen) []*ExpiryChange {
	isDone := make(map[string]bool, len(done))
	for _, seen := range done {
		isDone[seen.Set.Name] = true
	}
	return slices.DeleteFunc(changes, func(change *ExpiryChange) bool { return isDone[change.Set] })
}

// planExpiries decides each change, and returns the commands that they come to. Each
// command holds on the condition that its sets are still as the decisions took them to be.
func (t *Timeline) planExpiries(ctx context.Context, changes []*ExpiryChange, now time.Time) ([]consensus.Command, error) {
	names := make([]string, len(changes))
	for i, change := range changes {
		names[i] = change.Set
	}
	sets, err := t.LookUpUnchecked(ctx, names)
	if err != nil {
		return nil, err
	}

	plans := make(map[string]*expiryPlan)
	for i, change := range changes {
		if plans[change.Set] == nil {
			plans[change.Set] = &expiryPlan{seen: consensus.Seen{Set: sets[i].Ref()}, expires: sets[i].Expires}
		}
		change.Made = catalog.Exists(sets[i]) && plans[change.Set].decide(change)
	}
	return expiryCommands(plans, now), nil
}

// An expiryPlan is what the changes so far have made of one set's time of expiry.
type expiryPlan struct {
	// seen is the condition of the command.
	seen      consensus.Seen
	expires   time.Time
	isChanged bool
}

// decide makes a change if its condition holds, and reports whether it has.
func (p *expiryPlan) decide(change *ExpiryChange) bool {
	if change.When != nil && !p.isChanged {
		p.seen.Expires = new(p.expires) // The decision rests on the catalog's time.
	}
	if change.When != nil && !change.When(p.expires) {
		return false
	}
	p.expires = change.At
	p.isChanged = true
	return true
}

// expiryCommands returns a drop for each set whose time has passed, and one command for all the others.
func expiryCommands(plans map[string]*expiryPlan, now time.Time) []consensus.Command {
	var commands []consensus.Command
	var later consensus.SetExpiry
	var laterSeen []consensus.Seen
	for name, plan := range plans {
		if !plan.isChanged {
			continue
		}
		if catalog.HasPassed(plan.expires, now) {
			commands = append(commands, consensus.Command{Drop: &consensus.Drop{Name: name}, If: &[]consensus.Seen{plan.seen}})
			continue
		}
		later.Sets = append(later.Sets, consensus.Expiry{Name: name, At: plan.expires})
		laterSeen = append(laterSeen, plan.seen)
	}
	if laterSeen != nil {
		commands = append(commands, consensus.Command{Schedule: &later, If: &laterSeen})
	}
	return commands
}

// proposeIfUnchanged leaves out a command's conditions while the site has nodes that would not understand them.
func (t *Timeline) proposeIfUnchanged(ctx context.Context, command consensus.Command) error {
	if t.catalog.Level() < consensus.StagingLevel {
		command.If = nil
	}
	err := t.catalog.Propose(ctx, command)
	if failure.Refused(err, consensus.NotFound) {
		return failure.ErrStale
	}
	return err
}
