package evaluator

import (
	"math"
	"net/netip"

	"github.com/mqttguard/mqttguard/internal/payload"
	"github.com/mqttguard/mqttguard/internal/payload/geo"
	"github.com/mqttguard/mqttguard/internal/rules/language"
	"github.com/mqttguard/mqttguard/policy"
)

func (s site) call(c *policy.Call, comparedWith policy.Operand) reader {
	if sensor, ok := c.Args[0].(*policy.Sensor); ok && c.Function == policy.Age {
		return s.age(sensor, comparedWith)
	}
	if c.Function == language.Readable && s.situation == nil {
		return s.readable(c)
	}
	args := make([]reader, len(c.Args))
	for i, arg := range c.Args {
		args[i] = s.operand(arg, nil).read
	}
	switch c.Function {
	case policy.Has:
		return has(args[0])
	case policy.Distance:
		return distance(args)
	case policy.CIDR:
		if literal, ok := c.Args[1].(*policy.Literal); ok {
			if prefix, err := netip.ParsePrefix(literal.Value.Text); err == nil {
				return cidr(args[0], prefix)
			}
		}
	}
	s.errorf(c.Pos, "wrong arguments for %s()", c.Function)
	return nil
}

// has is false only where it is known that there is no value. Otherwise a
// broken payload would get past "not has(payload.lat)".
func has(read reader) reader {
	return func(e *env, out *value) *value {
		v := read(e, out)
		if v.kind == payload.Missing && v.why >= undecodable {
			return v
		}
		return boolean(v.kind != payload.Missing)
	}
}

func distance(args []reader) reader {
	limits := [4]float64{90, 180, 90, 180}
	return func(e *env, out *value) *value {
		var at [4]float64
		for i, limit := range limits {
			v := args[i](e, out)
			degrees, ok := v.float()
			if !ok || math.Abs(degrees) > limit {
				return unusable(v)
			}
			at[i] = degrees
		}
		return out.setNumber(geo.Distance(at[0], at[1], at[2], at[3]))
	}
}

func cidr(read reader, prefix netip.Prefix) reader {
	const mappedBits = 96 // of ::ffff:0:0/96
	if prefix.Addr().Is4In6() && prefix.Bits() >= mappedBits {
		prefix = netip.PrefixFrom(prefix.Addr().Unmap(), prefix.Bits()-mappedBits)
	}
	return func(e *env, out *value) *value {
		v := read(e, out)
		if v.kind != payload.String {
			return unusable(v)
		}
		address, err := netip.ParseAddr(v.text)
		if err != nil {
			return unusable(v)
		}
		return boolean(prefix.Contains(plainAddress(address)))
	}
}

// unusable is the result of a function that cannot work with an argument.
func unusable(argument *value) *value {
	if argument.kind == payload.Missing {
		return argument
	}
	return missing(badArgument)
}
