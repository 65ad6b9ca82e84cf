<?xml version="1.0" encoding="UTF-8"?>
<viewsettings>
    <scheme name="safeskip">
        <background backgroundColor="white" showGrid="0"/>
        <edges laneEdgeMode="0" laneShowBorders="0" showLinkDecals="0">
            <colorScheme name="uniform">
                <entry color="200,200,200" name="road"/>
            </colorScheme>
        </edges>
        <vehicles vehicleMode="0" vehicleQuality="2" vehicle_exaggeration="2" showBlinker="0"/>
        <pois poi_minSize="0" poiType_show="1" poiType_size="70" poiType_color="black"
              poiType_constantSize="1"/>
        <legend showSizeLegend="1"/>
    </scheme>
</viewsettings>
