<?xml version="1.0" encoding="UTF-8"?>
<routes>
    <vType id="car" speedDev="0.12"/>
    <vType id="lorry" vClass="truck" maxSpeed="24"/>
    <!-- With this headway, SUMO's driver settles inside X_I, where the monitor can take over. -->
    <vType id="ours" tau="1.5" minGap="5" sigma="0" speedFactor="1.1" speedDev="0" color="0,158,115"/>
    <route id="through" edges="first second slow last"/>

    <flow id="car" type="car" route="through" end="120" period="2" departLane="random" departSpeed="max"/>
    <flow id="lorry" type="lorry" route="through" end="120" period="12" departSpeed="max"/>
    <flow id="auto" type="ours" route="through" begin="20" end="110" number="6" departLane="random" departSpeed="max"/>
</routes>
