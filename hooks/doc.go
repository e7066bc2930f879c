// Package hooks puts mqttguard's policies into a mochi-mqtt server of your own:
//
//	cfg, err := config.Load("mqttguard.yaml")
//	...
//	err = server.AddHook(new(hooks.Hook), &hooks.HookOptions{Server: server, Config: cfg})
//
// From then on every topic has an owner, and [Hook] decides for each message and
// subscriber who gets it and how precisely, as `mqttguard serve` does. Listeners
// and logins stay with your server. The user name is the requester, so one of
// your hooks must check it.
//
// Your program is trusted: what it publishes inline needs no policy, and its
// inline subscribers and other hooks see payloads unreduced.
//
// docs/reference/hook.md compares the hook with the broker. All names here but Hook
// and HookOptions are deprecated.
package hooks
