package consensus

// A sender that gets no answer sends its command again, so the log may have several copies. The catalog
// remembers the ids of the latest commands, and answers a copy without applying it. Its memory is
// bounded, so [Command.Since] says how far back a first copy could lie. If that is beyond what is
// remembered, the command is refused. So no command with Since ever applies twice.

import "strconv"

// rememberedRequests is how many commands later a repeat is still known as one.
const rememberedRequests = 4096

// tooOld is the reason for refusing a command that may have been carried out so long ago that
// it is forgotten. [Raft.Propose] deals with it, and never returns it.
const tooOld Reason = "too_old"

// A request remembers that a command was applied, so that it is not applied
// again when its sender, unsure of the outcome, repeats it.
type request struct {
	ID string `msgpack:"id"`
	// Refused is remembered too. Otherwise a copy that was held up could apply after its sender was told no.
	// The message is left out: it may quote a long input, and a release that reworded it would change the digest.
	Refused Reason `msgpack:"refused,omitempty"`
}

// nextRequest returns the value for [Command.Since].
func (c *Catalog) nextRequest() uint64 { return c.Site().Requests + 1 }

// apply carries out a command at most once, however often and however late it is repeated.
// A command without Since is of the first level, and is known again only while it is remembered.
func (s *state) apply(c *Command) *Refusal {
	if earlier, isRepeat := s.applied[c.ID]; isRepeat {
		return earlier.answer()
	}
	// An earlier copy would have a number of Since or more. Have any of those been forgotten?
	if c.Since != 0 && s.site.single().Requests >= c.Since+rememberedRequests {
		return refuse(tooOld, "the command was sent too long ago")
	}

	refusal := s.checkAndDispatch(c)
	if refusal == nil {
		s.remember(request{ID: c.ID})
		return nil
	}
	// Nodes of the first level remember no refusal, and all nodes must store the same bytes.
	if c.Since != 0 {
		s.remember(request{ID: c.ID, Refused: refusal.Reason})
	}
	return refusal
}

func (s *state) checkAndDispatch(c *Command) *Refusal {
	if refusal := s.checkConditions(c.If); refusal != nil {
		return refusal
	}
	return s.dispatch(c)
}

// answer returns what a repeat of the request is told.
func (r request) answer() *Refusal {
	if r.Refused == "" {
		return nil
	}
	return refuse(r.Refused,
		"the change was refused, and the explanation was lost on its way: repeat the request to see it")
}

// remember gives a request the next number, and stores it in place of the oldest.
func (s *state) remember(r request) {
	site := s.site.single()
	site.Requests++
	s.site.putSingle(site)
	s.requests.put(strconv.FormatUint(site.Requests%rememberedRequests, 10), r)
}

// indexRequest keeps the remembered requests by id in step with their rows.
func (s *state) indexRequest(before, after *request) {
	if before != nil {
		delete(s.applied, before.ID)
	}
	if after != nil {
		s.applied[after.ID] = *after
	}
}
