# yaml-language-server: $schema=../../../schema/policy.schema.json
#
# Zigbee2MQTT with Home Assistant in Alice's flat. Both run the home; a guest may
# switch the lights, and the landlord may watch for damp.
#
# Devices are named ROOM/KIND, such as "living room/climate".
version: 1

requesters:
  alice: {}
  zigbee2mqtt: {kind: thing}
  homeassistant: {kind: application}
  guest: {attributes: {role: guest}}
  landlord: {attributes: {role: landlord}}

entities:
  network: # whatever has no entity of its own, bridge/devices included
    topics: ["zigbee2mqtt/#", "homeassistant/#"]
    owner: alice
    things: [zigbee2mqtt]
    data: home
  climate:
    topics: ["zigbee2mqtt/{room}/climate"]
    owner: alice
    things: [zigbee2mqtt]
    data: climate
  lights:
    topics: ["zigbee2mqtt/{room}/light", "zigbee2mqtt/{room}/light/set"]
    owner: alice
    things: [zigbee2mqtt]
    data: light

policies:
  home_assistant:
    description: Home Assistant runs the home.
    data: [home, climate, light]
    access: [read, write]
    when: requester.name == "homeassistant"

  bedroom_is_private:
    effect: deny
    priority: 10
    data: [climate, light]
    access: [read, write]
    when:
      - topic.room == "bedroom"
      - requester.name != "homeassistant"

  guests_see_lights:
    data: [light]
    when: requester.role == "guest"
    constraints:
      - keep: [state, brightness]

  guests_switch_lights:
    description: Guests switch and dim, but cannot reconfigure a lamp.
    data: [light]
    topics: ["zigbee2mqtt/+/light/set"]
    access: [write]
    when:
      - requester.role == "guest"
      - not message.retain # Zigbee2MQTT would carry it out again each time it starts
    constraints:
      - keep: [state, brightness]
      - clamp: {field: brightness, min: 10, max: 200, optional: true}

  damp_watch:
    description: The landlord sees rough values once an hour, too seldom to tell who is home.
    data: [climate]
    when: requester.role == "landlord"
    constraints:
      - keep: [temperature, humidity]
      - round: {field: temperature, step: 1, optional: true} # fields come and go
      - bucket: {field: humidity, bounds: [40, 65], labels: [dry, fine, damp], optional: true}
      - throttle: {every: 1h}

tests:
  - name: Home Assistant discovers devices
    requester: homeassistant
    topic: homeassistant/sensor/0x00158d0001a2b3c4/temperature/config
    payload: {name: Temperature, state_topic: zigbee2mqtt/living room/climate}
    expect: {decision: granted, policy: home_assistant}

  - name: the landlord sees rough values
    requester: landlord
    topic: zigbee2mqtt/living room/climate
    payload: {battery: 97, humidity: 68.41, linkquality: 120, temperature: 21.37}
    expect: {decision: constrained, payload: {humidity: damp, temperature: 21}}

  - name: also from a sensor that has not reported everything yet
    requester: landlord
    topic: zigbee2mqtt/bath/climate
    payload: {humidity: null, linkquality: 54}
    expect: {decision: constrained, payload: {humidity: null}}

  - name: but nothing from the bedroom
    requester: landlord
    topic: zigbee2mqtt/bedroom/climate
    payload: {humidity: 51, temperature: 18.2}
    expect: {decision: denied, policy: bedroom_is_private}

  - name: a guest dims a light and changes nothing else
    requester: guest
    access: write
    topic: zigbee2mqtt/hall/light/set
    payload: {state: "ON", brightness: 254, power_on_behavior: "off"}
    expect: {decision: constrained, payload: {state: "ON", brightness: 200}}

  - name: a guest cannot leave a command behind
    requester: guest
    access: write
    topic: zigbee2mqtt/hall/light/set
    payload: {state: "ON"}
    retain: true
    expect: {decision: denied}

  - name: a command of which nothing is allowed is refused
    requester: guest
    access: write
    topic: zigbee2mqtt/hall/light/set
    payload: {power_on_behavior: "off"}
    expect: {decision: denied, policy: guests_switch_lights}

  - name: a guest cannot open the network
    requester: guest
    access: write
    topic: zigbee2mqtt/bridge/request/permit_join
    payload: {time: 254}
    expect: {decision: denied}

  - name: nor list its devices
    requester: guest
    topic: zigbee2mqtt/bridge/devices
    expect: {decision: denied}
