<?xml version="1.0" encoding="UTF-8"?>
<routes>
    <!-- SUMO's default car and lorry. Arrivals are random, at the given number a second. -->
    <vTypeDistribution id="mixed">
        <vType id="car" probability="0.95"/>
        <vType id="lorry" vClass="truck" probability="0.05"/>
    </vTypeDistribution>

    <!-- The two main streets, which have the lights -->
    <flow id="left1-right1" from="left1A1" to="C1right1" period="exp(0.08)" type="mixed" end="3600" departSpeed="max"/>
    <flow id="right1-left1" from="right1C1" to="A1left1" period="exp(0.08)" type="mixed" end="3600" departSpeed="max"/>
    <flow id="top1-bottom1" from="top1B2" to="B0bottom1" period="exp(0.08)" type="mixed" end="3600" departSpeed="max"/>
    <flow id="bottom1-top1" from="bottom1B0" to="B2top1" period="exp(0.08)" type="mixed" end="3600" departSpeed="max"/>

    <!-- The side streets, which cross each other by priority -->
    <flow id="left0-right0" from="left0A0" to="C0right0" period="exp(0.04)" type="mixed" end="3600" departSpeed="max"/>
    <flow id="right2-left2" from="right2C2" to="A2left2" period="exp(0.04)" type="mixed" end="3600" departSpeed="max"/>
    <flow id="top0-bottom0" from="top0A2" to="A0bottom0" period="exp(0.04)" type="mixed" end="3600" departSpeed="max"/>
    <flow id="bottom2-top2" from="bottom2C0" to="C2top2" period="exp(0.04)" type="mixed" end="3600" departSpeed="max"/>
    <flow id="right0-left0" from="right0C0" to="A0left0" period="exp(0.04)" type="mixed" end="3600" departSpeed="max"/>
    <flow id="left2-right2" from="left2A2" to="C2right2" period="exp(0.04)" type="mixed" end="3600" departSpeed="max"/>

    <!-- Trips that turn -->
    <flow id="left1-top1" from="left1A1" to="B2top1" period="exp(0.02)" type="mixed" end="3600" departSpeed="max"/>
    <flow id="right1-bottom0" from="right1C1" to="A0bottom0" period="exp(0.02)" type="mixed" end="3600" departSpeed="max"/>
    <flow id="top1-right0" from="top1B2" to="C0right0" period="exp(0.02)" type="mixed" end="3600" departSpeed="max"/>
    <flow id="bottom1-left2" from="bottom1B0" to="A2left2" period="exp(0.02)" type="mixed" end="3600" departSpeed="max"/>
    <flow id="top2-left1" from="top2C2" to="A1left1" period="exp(0.02)" type="mixed" end="3600" departSpeed="max"/>
    <flow id="bottom0-right1" from="bottom0A0" to="C1right1" period="exp(0.02)" type="mixed" end="3600" departSpeed="max"/>
    <flow id="left0-top2" from="left0A0" to="C2top2" period="exp(0.02)" type="mixed" end="3600" departSpeed="max"/>
    <flow id="right2-bottom1" from="right2C2" to="B0bottom1" period="exp(0.02)" type="mixed" end="3600" departSpeed="max"/>
</routes>
