<?xml version="1.0" encoding="UTF-8"?>
<routes>
    <!-- The two types are alike. The one car of the type av is the chosen vehicle. -->
    <vType id="human" carFollowModel="IDM" accel="1" decel="1.5" tau="1" minGap="2" speedDev="0.05"/>
    <vType id="av" carFollowModel="IDM" accel="1" decel="1.5" tau="1" minGap="2" speedDev="0.05"/>

    <route id="lap" edges="north south" repeat="500"/>
    <route id="lap-from-west" edges="south north" repeat="500"/>

    <!-- All start at rest, and the last ten in a queue, so that there is a wave from the start. -->
    <vehicle id="av" type="av" route="lap-from-west" depart="0" departPos="121.2" departSpeed="0"/>
    <vehicle id="car1" type="human" route="lap-from-west" depart="0" departPos="106.4" departSpeed="0"/>
    <vehicle id="car2" type="human" route="lap-from-west" depart="0" departPos="91.6" departSpeed="0"/>
    <vehicle id="car3" type="human" route="lap-from-west" depart="0" departPos="76.8" departSpeed="0"/>
    <vehicle id="car4" type="human" route="lap-from-west" depart="0" departPos="62.0" departSpeed="0"/>
    <vehicle id="car5" type="human" route="lap-from-west" depart="0" departPos="47.2" departSpeed="0"/>
    <vehicle id="car6" type="human" route="lap-from-west" depart="0" departPos="32.3" departSpeed="0"/>
    <vehicle id="car7" type="human" route="lap-from-west" depart="0" departPos="17.5" departSpeed="0"/>
    <vehicle id="car8" type="human" route="lap-from-west" depart="0" departPos="2.7" departSpeed="0"/>
    <vehicle id="car9" type="human" route="lap" depart="0" departPos="117.9" departSpeed="0"/>
    <vehicle id="car10" type="human" route="lap" depart="0" departPos="103.1" departSpeed="0"/>
    <vehicle id="car11" type="human" route="lap" depart="0" departPos="88.3" departSpeed="0"/>
    <vehicle id="car12" type="human" route="lap" depart="0" departPos="73.5" departSpeed="0"/>
    <vehicle id="car13" type="human" route="lap" depart="0" departPos="66.0" departSpeed="0"/>
    <vehicle id="car14" type="human" route="lap" depart="0" departPos="58.5" departSpeed="0"/>
    <vehicle id="car15" type="human" route="lap" depart="0" departPos="51.0" departSpeed="0"/>
    <vehicle id="car16" type="human" route="lap" depart="0" departPos="43.5" departSpeed="0"/>
    <vehicle id="car17" type="human" route="lap" depart="0" departPos="36.0" departSpeed="0"/>
    <vehicle id="car18" type="human" route="lap" depart="0" departPos="28.5" departSpeed="0"/>
    <vehicle id="car19" type="human" route="lap" depart="0" departPos="21.0" departSpeed="0"/>
    <vehicle id="car20" type="human" route="lap" depart="0" departPos="13.5" departSpeed="0"/>
    <vehicle id="car21" type="human" route="lap" depart="0" departPos="6.0" departSpeed="0"/>
</routes>
