// Package federation pairs sites, and answers one site's questions about
// another's sets as far as a grant allows.
//
// Sites share no Raft, no gossip and no seed of their own. They pair once, by a
// one-time invitation, and then talk over mutual TLS with pinned keys. Nothing is
// visible without a grant, a hidden set looks like a missing one, and each answer
// is recorded before it leaves. What a peer sends is checked before it is used.
//
// The caller supplies its site ([Site]) and the network ([Network]), and must pass
// each call that arrives from another site to the Serve method of the same name.
package federation
