// Package sensorstate keeps the context that policies read: the latest value of
// each topic, windows over recent values, the state of situations, and the
// values of providers.
//
// A program that embeds the broker needs only [Provider], to supply context of its own.
//
// A program that decides by itself calls [Open] for a [Store], which is an
// [eval.Context]. It gives the store each policy set with [Store.Use] and each
// accepted write with [Store.Update]. Everything is answered from memory; a
// database, if there is one, is written in the background and read only by Open.
//
// What the store does not know is unknown, never a guess. A value that does not
// fit within the limits is forgotten rather than left stale, and so is one whose
// topic is taken from its owner.
package sensorstate

// Locks are taken in this order: Store.reload; an instance, then the instances
// that it reads (situations have no cycles); then one of a tracker, a shard, the
// timers or the list of unsaved instances.
//
// Times are Unix nanoseconds, because they outlive the process.
